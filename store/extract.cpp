#include "store/extract.hpp"

#include "store/run/packed.hpp"

namespace fawn::store {

std::optional<Write> ExtractReader::next() {
  std::string_view rest = rest_;
  Packed record;
  if (!take_packed(rest, record) || !arc_.contains(record.position)) {
    return std::nullopt;
  }
  rest_ = rest;
  arc_.first = record.position;
  return Write{record.kind == RecordKind::put ? Write::Kind::put : Write::Kind::lost,
               record.position, record.key, record.value, record.attributes};
}

void append_to_extract(std::string& records, const Write& write) {
  const Packed record =
      write.kind == Write::Kind::put
          ? Packed{RecordKind::put, write.position, write.key, write.value, write.attributes}
          : Packed{RecordKind::lost, write.position, {}, {}, write.attributes, lost_key_sum};
  record.append_to(records);
}

}  // namespace fawn::store
