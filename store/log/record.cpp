#include "store/log/record.hpp"

#include <array>

namespace fawn::store {
namespace {

constexpr std::size_t sum_bytes = sizeof(std::uint32_t);
constexpr unsigned kind_bits = 4;
constexpr std::size_t fixed_head_bytes = 21;

/// The fields that are left out when zero, in their order.
std::array<std::uint64_t, 4> optional_fields(const Attributes& attributes) {
  return {attributes.version, attributes.tag, static_cast<std::uint64_t>(attributes.expires_ms),
          attributes.flags | std::uint64_t{attributes.marks} << 32};
}

unsigned varint_bytes(std::uint64_t value) {
  return (static_cast<unsigned>(std::bit_width(value | 1)) + 6) / 7;
}

void measure(Record& record) {
  Head& head = record.head;
  head.key_bytes = static_cast<std::uint32_t>(record.key.size());
  head.value_bytes = static_cast<std::uint32_t>(record.value.size());
  head.value_sum = checksum(record.value);
  std::size_t bytes =
      fixed_head_bytes + varint_bytes(head.key_bytes) + varint_bytes(head.value_bytes);
  for (const std::uint64_t field : optional_fields(head.attributes)) {
    bytes += field != 0 ? varint_bytes(field) : 0;
  }
  head.bytes = static_cast<std::uint8_t>(bytes);
}

}  // namespace

Record Record::of(const Write& write) {
  Record record{.head = {.position = write.position}};
  switch (write.kind) {
    case Write::Kind::put:
      record.head.attributes = write.attributes;
      record.head.key_sum = key_sum_of(record.key = write.key);
      record.value = write.value;
      break;
    case Write::Kind::erase:
      record.head.kind = RecordKind::erase;
      record.head.key_sum = key_sum_of(record.key = write.key);
      break;
    case Write::Kind::forget:
      record.head.kind = RecordKind::forget;
      record.head.attributes.version = write.attributes.version;
      break;
    case Write::Kind::lost:
      record.head.kind = RecordKind::lost;
      record.head.attributes = write.attributes;
      record.head.key_sum = lost_key_sum;
      break;
  }
  measure(record);
  return record;
}

Record Record::bare(RecordKind kind, Position position, Version version, std::uint64_t tag,
                    std::uint32_t key_sum, std::int64_t expires_ms) {
  Record record{.head = {.kind = kind,
                         .key_sum = key_sum,
                         .position = position,
                         .attributes = {.version = version, .tag = tag, .expires_ms = expires_ms}}};
  measure(record);
  return record;
}

Record Record::of(const Handover& handover) {
  return bare(RecordKind::handover, handover.arc.first, handover.arc.last,
              static_cast<std::uint64_t>(handover.stage));
}

Record Record::with_tag(std::uint64_t tag) const {
  Record changed = *this;
  changed.head.attributes.tag = tag;
  measure(changed);
  return changed;
}

Record Record::after(const Head& head, std::string_view from) {
  from.remove_prefix(head.bytes);
  const std::string_view key = from.substr(0, head.key_bytes);
  return {head, key, from.substr(key.size(), head.value_bytes)};
}

void Record::encode(char* to, std::uint64_t seed) const {
  put_fixed(to + head.record_bytes() - sizeof(std::uint64_t), UINT64_MAX);
  char* next = put_fixed(to + sum_bytes, head.value_sum);
  next = put_fixed(next, head.position);
  next = put_fixed(next, head.key_sum);
  char* const shape = next++;
  next = put_varint(put_varint(next, head.key_bytes), head.value_bytes);
  auto bits = static_cast<unsigned>(head.kind);
  unsigned presence = 1 << kind_bits;
  for (const std::uint64_t field : optional_fields(head.attributes)) {
    if (field != 0) {
      bits |= presence;
      next = put_varint(next, field);
    }
    presence <<= 1;
  }
  *shape = static_cast<char>(bits);
  std::copy(value.begin(), value.end(), std::copy(key.begin(), key.end(), next));
  put_fixed(to, checksum({to + sum_bytes, next}, seed));
}

std::optional<Head> decode_head(std::string_view from, std::uint64_t seed) {
  from = from.substr(0, head_bytes_max);
  Decoder in(from);
  Head head;
  const auto sum = in.fixed<std::uint32_t>();
  head.value_sum = in.fixed<std::uint32_t>();
  head.position = in.fixed<Position>();
  head.key_sum = in.fixed<std::uint32_t>();
  const auto shape = in.fixed<std::uint8_t>();
  head.kind = static_cast<RecordKind>(shape & ((1 << kind_bits) - 1));
  if (head.kind < RecordKind::put || head.kind > RecordKind::end) {
    return std::nullopt;
  }
  head.key_bytes = in.varint32(key_bytes_max);
  head.value_bytes = in.varint32(value_bytes_max);
  const auto field = [&](unsigned number) {
    return (shape >> (kind_bits + number) & 1) != 0 ? in.varint() : 0;
  };
  head.attributes.version = field(0);
  head.attributes.tag = field(1);
  head.attributes.expires_ms = static_cast<std::int64_t>(field(2));
  const std::uint64_t flags_and_marks = field(3);
  head.attributes.flags = static_cast<std::uint32_t>(flags_and_marks);
  head.attributes.marks = static_cast<std::uint8_t>(flags_and_marks >> 32);
  head.bytes = static_cast<std::uint8_t>(from.size() - in.rest().size());
  if (!in.ok() || sum != checksum(from.substr(sum_bytes, head.bytes - sum_bytes), seed)) {
    return std::nullopt;
  }
  return head;
}

std::optional<Head> correct_head(std::string_view from, std::uint64_t seed) {
  std::string bytes(from.substr(0, head_bytes_max));
  for (std::size_t bit = 0; bit < 8 * bytes.size(); ++bit) {
    const auto mask = static_cast<char>(1 << bit % 8);
    bytes[bit / 8] ^= mask;
    if (const std::optional<Head> head = decode_head(bytes, seed)) {
      return head;
    }
    bytes[bit / 8] ^= mask;
  }
  return std::nullopt;
}

}  // namespace fawn::store
