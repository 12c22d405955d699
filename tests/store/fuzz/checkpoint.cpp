#include "store/engine/checkpoint.hpp"

#include "store/check.hpp"

namespace fawn::store {
namespace {

/// A checkpoint that is accepted names only records that can be located, before its replay.
void parse_checkpoint(std::string_view payload) {
  SegmentTable segments;
  for (const std::uint32_t number : {1, 2, 4}) {
    segments.add(number);
  }
  CheckpointParser parser(segments, 4096);
  if (!parser.parse_block(payload) || !parser.is_complete()) {
    return;
  }
  Index index;
  index.restore(std::move(parser.pages));
  for (std::size_t page = 0; page < index.page_count(); ++page) {
    index.page(page).each_address([&](Address address) {
      FAWN_CHECK(segments.locate(address).place() < parser.replay_from);
    });
  }
  for (Position position = 0; position < 16; ++position) {
    index.insert(position, position);
    FAWN_CHECK(index.erase(position, position));
  }
}

}  // namespace
}  // namespace fawn::store

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  fawn::store::parse_checkpoint({data, size});
  return 0;
}
