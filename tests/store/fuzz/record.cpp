#include "store/check.hpp"
#include "store/log/scanner.hpp"

namespace fawn::store {
namespace {

/// No fuzzer guesses a checksum, so the first head is given the right one if it has any.
void seal_first_head(std::string& bytes, std::uint64_t seed) {
  for (std::size_t end = head_bytes_min;
       end <= std::min<std::size_t>(bytes.size(), head_bytes_max) && !decode_head(bytes, seed);
       ++end) {
    put_fixed(bytes.data(), checksum(std::string_view(bytes).substr(4, end - 4), seed));
  }
}

void check_round_trip(const Record& found) {
  const Record record = found.with_tag(found.head.attributes.tag);
  std::string bytes(record.head.record_bytes(), '\0');
  record.encode(bytes.data(), 1);
  const Record again = Record::after(decode_head(bytes, 1).value(), bytes);
  FAWN_CHECK(again.key == found.key && again.value == found.value && again.has_value());
  FAWN_CHECK(again.head.attributes == found.head.attributes && again.head.kind == found.head.kind);
}

void parse_segment(std::string bytes) {
  seal_first_head(bytes, record_seed(0, place_at(1, FileHeader::bytes)));
  SegmentParser parser(0, 1);
  for (const bool is_last : {false, true}) {
    const std::string_view piece = std::string_view(bytes)
                                       .substr(0, is_last ? bytes.size() : bytes.size() / 2)
                                       .substr(parser.offset() - FileHeader::bytes);
    ScannedRecords records;
    parser.parse(piece, is_last, records);
    for (const Scanned& scanned : records) {
      FAWN_CHECK(scanned.looks_torn() || scanned.raw.size() == scanned.record.head.record_bytes());
      check_round_trip(scanned.record);
    }
  }
  FAWN_CHECK(parser.met_end_record() || parser.offset() >= FileHeader::bytes + bytes.size());
}

}  // namespace
}  // namespace fawn::store

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  fawn::store::parse_segment({data, size});
  return 0;
}
