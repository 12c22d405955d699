#include "store/run/packed.hpp"

#include <array>

namespace fawn::store {
namespace {

// The bits of a record's first byte.
constexpr unsigned packed_kind_mask = 3;
constexpr unsigned first_field_bit = 4;
constexpr unsigned position_bit = 64;
constexpr unsigned extension_bit = 128;

}  // namespace

Packed Packed::of(const Record& item, bool is_sound) {
  const Head& head = item.head;
  if (head.kind == RecordKind::put && is_sound) {
    return {head.kind, head.position, item.key, item.value, head.attributes};
  }
  return {.kind = head.kind == RecordKind::lost ? RecordKind::lost : RecordKind::damaged,
          .position = head.position,
          .attributes = head.attributes,
          .key_sum = head.key_sum};
}

Record Packed::record() const {
  return {{.kind = kind,
           .key_bytes = static_cast<std::uint32_t>(key.size()),
           .value_bytes = static_cast<std::uint32_t>(value.size()),
           .key_sum = kind == RecordKind::put ? key_sum_of(key) : key_sum,
           .position = position,
           .attributes = attributes},
          key,
          value};
}

void Packed::append_to(std::string& out) const {
  std::array<char, head_bytes_max> head{};
  auto shape = static_cast<unsigned>(kind);
  char* next = head.data() + 1;
  if (kind != RecordKind::put || position != position_of(key)) {
    shape |= position_bit;
    next = put_fixed(next, position);
  }
  next = kind == RecordKind::put ? put_varint(put_varint(next, key.size()), value.size())
                                 : put_fixed(next, key_sum);
  unsigned bit = first_field_bit;
  for (const std::uint64_t field :
       {attributes.version, attributes.tag, static_cast<std::uint64_t>(attributes.expires_ms),
        attributes.flags | std::uint64_t{attributes.marks} << 32}) {
    if (field != 0) {
      shape |= bit;
      next = put_varint(next, field);
    }
    bit <<= 1;
  }
  head[0] = static_cast<char>(shape);
  out.append(head.data(), next).append(key).append(value);
}

bool take_packed(std::string_view& bytes, Packed& record) {
  Decoder in(bytes);
  const unsigned shape = in.fixed<std::uint8_t>();
  record.kind = static_cast<RecordKind>(shape & packed_kind_mask);
  const bool is_put = record.kind == RecordKind::put;
  const bool has_position = (shape & position_bit) != 0;
  record.position = has_position ? in.fixed<Position>() : 0;
  const std::size_t key_bytes = is_put ? in.varint(key_bytes_max) : 0;
  const std::size_t value_bytes = is_put ? in.varint(value_bytes_max) : 0;
  record.key_sum = is_put ? unknown_key_sum : in.fixed<std::uint32_t>();
  const auto field = [&](unsigned number, std::uint64_t limit) {
    return (shape & first_field_bit << number) != 0 ? in.varint(limit) : 0;
  };
  record.attributes.version = field(0, UINT64_MAX);
  record.attributes.tag = field(1, UINT64_MAX);
  record.attributes.expires_ms = static_cast<std::int64_t>(field(2, UINT64_MAX));
  const std::uint64_t flags_and_marks = field(3, (std::uint64_t{1} << 40) - 1);
  record.attributes.flags = static_cast<std::uint32_t>(flags_and_marks);
  record.attributes.marks = static_cast<std::uint8_t>(flags_and_marks >> 32);
  record.key = in.bytes(key_bytes);
  record.value = in.bytes(value_bytes);
  if (!in.ok() || (shape & packed_kind_mask) == 0 || (shape & extension_bit) != 0 ||
      (!is_put && !has_position)) {
    return false;
  }
  record.position = has_position ? record.position : position_of(record.key);
  bytes = in.rest();
  return true;
}

}  // namespace fawn::store
