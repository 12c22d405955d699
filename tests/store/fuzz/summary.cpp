#include "store/log/summary.hpp"

#include "store/check.hpp"

namespace fawn::store {
namespace {

void check_round_trip(std::vector<SummaryEntry> entries) {
  SummaryRuns runs;
  for (std::size_t i = 0; i < entries.size(); ++i) {
    entries[i].offset = static_cast<std::uint32_t>(i * record_alignment);
    runs.add(entries[i]);
  }
  std::string file;
  for (SummaryEncoder encoder(runs, {FileKind::summary}); !encoder.is_done();) {
    encoder.append_slice(file);
  }
  const auto footer = load<std::uint32_t>(&file[file.size() - summary_trailer_bytes]);
  FAWN_CHECK(decode_summary_footer(file.substr(footer), footer, 0));
  std::vector<SummaryEntry> again;
  FAWN_CHECK(decode_summary_blocks(file.substr(0, footer).substr(FileHeader::bytes), 0, {}, again));
  std::sort(entries.begin(), entries.end());
  FAWN_CHECK(again == entries);
}

/// As it is, and as the payload of a block with the right checksum.
void parse_summary(std::string_view input) {
  std::string block;
  append_block(block, input, 0);
  for (const std::string_view bytes : {input, std::string_view(block)}) {
    if (const auto footer = decode_summary_footer(bytes, 1 << 30, ~std::uint64_t{0})) {
      FAWN_CHECK(footer->front().offset <= footer->back().offset);
    }
    if (std::vector<SummaryEntry> entries; decode_summary_blocks(bytes, 0, {}, entries)) {
      check_round_trip(std::move(entries));
    }
  }
}

}  // namespace
}  // namespace fawn::store

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  fawn::store::parse_summary({data, size});
  return 0;
}
