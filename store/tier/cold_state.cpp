#include "store/tier/cold_state.hpp"

namespace fawn::store {

void Tally::set(std::size_t part, const Part& counted) {
  keys_ += counted.keys - parts_[part].keys;
  bytes_ += counted.bytes - parts_[part].bytes;
  parts_[part] = counted;
}

void Tally::add(Position position, std::uint64_t bytes) {
  const Part& part = parts_[part_of(position)];
  set(part_of(position), {part.keys + 1, part.bytes + bytes, part.doubts});
}

void Tally::subtract(Position position, std::optional<std::uint64_t> bytes) {
  if (const Part& part = parts_[part_of(position)]; part.keys > 0) {
    const std::uint64_t freed = std::min(bytes.value_or(part.bytes / part.keys), part.bytes);
    set(part_of(position), {part.keys - 1, part.bytes - freed, part.doubts});
  }
}

void Tally::doubt(Arc arc) {
  for (std::size_t part = part_of(arc.first); part <= part_of(arc.last); ++part) {
    ++parts_[part].doubts;
  }
}

std::string ColdState::encode() const {
  std::string out;
  append_varints(out, format_version, batches, applied, has_records, floor, uncertain);
  for (std::size_t first = 0, last = 0; first < Tally::parts; first = last) {
    const auto fields = [&](std::size_t at) {
      return std::array<std::uint64_t, 3>{tally[at].keys, tally[at].bytes, tally[at].doubts > 0};
    };
    while (last < Tally::parts && fields(last) == fields(first)) {
      ++last;
    }
    append_varints(out, last - first, fields(first)[0], fields(first)[1], fields(first)[2]);
  }
  return out;
}

Result<ColdState> ColdState::decode(std::string_view bytes, const std::string& path) {
  Decoder in(bytes);
  if (in.varint() > format_version) {
    return Error{ErrorCode::newer_format, path + " has a later format; use a later release"};
  }
  ColdState state{in.varint(), in.varint(), in.varint(1) != 0, in.varint(), in.varint()};
  for (std::size_t part = 0; part < Tally::parts && in.ok();) {
    const std::size_t end = part + in.varint(Tally::parts - part);
    const Tally::Part counted{in.varint(), in.varint(), in.varint(1)};
    for (; part < end; ++part) {
      state.tally.set(part, counted);
    }
  }
  if (!in.ok()) {
    return Error{ErrorCode::damaged, path + " has lost its contents; run `fawn store repair`"};
  }
  return state;
}

}  // namespace fawn::store
