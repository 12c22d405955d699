#include "store/check.hpp"
#include "store/extract.hpp"
#include "store/log/manifest.hpp"
#include "store/run/encoder.hpp"

namespace fawn::store {
namespace {

std::string packed_bytes(const Packed& record) {
  std::string bytes;
  record.append_to(bytes);
  return bytes;
}

/// Writes the records to a run, damages a page of it, mends that, and finds each record again.
void check_run_of(std::vector<Packed> records, std::size_t damaged_at) {
  std::ranges::stable_sort(records, {}, &Packed::position);
  const Arc arc{records.front().position, records.back().position};
  RunEncoder encoder({FileKind::run, 1}, arc, 0, {512, 512}, 0);
  for (const Packed& record : records) {
    encoder.add(record);
  }
  while (encoder.fill_filter()) {
  }
  const RunPtr written = encoder.finish(arc.last);
  std::string file(encoder.ready());
  Run run{decode_run_trailer(file.substr(written->shape.trailer_at()), 0).value().run};

  const std::size_t pages = std::min<std::size_t>(run.shape.body_bytes / 512, stripe_pages);
  file[damaged_at % (pages * 512)] ^= 1;
  FAWN_CHECK(mend_stripe({file.data(), pages * 512},
                         file.substr(run.shape.body_bytes, guard_bytes(pages, 512)), 512) == 1);
  FAWN_CHECK(file == encoder.ready());

  Decoder footer(std::string_view(file).substr(run.shape.fences_at));
  FAWN_CHECK(
      decode_run_footer(take_block(footer, run_seed(0, 1, run.shape.fences_at)).value(), run));
  for (std::uint32_t ordinal = 0; ordinal < records.size(); ++ordinal) {
    const std::uint32_t offset = run.fences.offset(run.fences.block_of(records[ordinal].position));
    BlockCursor cursor =
        BlockCursor::open(std::string_view(file).substr(offset), run_seed(0, 1, offset)).value();
    Packed found;
    while (cursor.next_ordinal() <= ordinal) {
      FAWN_CHECK(cursor.next(found));
    }
    FAWN_CHECK(packed_bytes(found) == packed_bytes(records[ordinal]));
    FAWN_CHECK(written->filter.may_hold(found.position));
  }
}

void parse_block(std::string_view input) {
  std::string block;
  append_block(block, input, 0);
  std::vector<Packed> records;
  std::optional<BlockCursor> cursor = BlockCursor::open(block, 0);
  for (Packed record; cursor && cursor->next(record);) {
    records.push_back(record);
  }
  if (!records.empty()) {
    check_run_of(std::move(records), checksum(input));
  }
  (void)decode_run_trailer(block, 0);
}

void parse_footer(std::string_view input) {
  Run run{.shape = {.fences_at = 1 << 20}};
  if (decode_run_footer(input, run)) {
    for (const Position position : {Position{0}, run.facts.arc.first, run.facts.arc.last}) {
      const std::size_t block = run.fences.block_of(position);
      FAWN_CHECK(block < run.fences.blocks());
      FAWN_CHECK(run.fences.offset(block) < run.fences.offset(block + 1));
      FAWN_CHECK(block + 1 == run.fences.blocks() ||
                 run.fences.first_position(block + 1) > position);
    }
  }
}

void parse_manifest(std::string_view input) {
  std::string file = FileHeader{.version = store_format_max}.encode();
  append_block(file, input, 0);
  if (const Result<Manifest> manifest = Manifest::decode(file, "")) {
    FAWN_CHECK(manifest->partitions.back().arc.last == position_max);
    FAWN_CHECK(*Manifest::decode(manifest->encode(), "") == *manifest);
  }
}

void parse_extract(std::string_view input) {
  Position last = 0;
  for (ExtractReader reader(input); const std::optional<Write> write = reader.next();) {
    FAWN_CHECK(std::exchange(last, write->position) <= write->position);
  }
}

}  // namespace
}  // namespace fawn::store

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  fawn::store::parse_block({data, size});
  fawn::store::parse_footer({data, size});
  fawn::store::parse_manifest({data, size});
  fawn::store::parse_extract({data, size});
  return 0;
}
