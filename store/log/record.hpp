#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <optional>
#include <string_view>

#include "store/engine.hpp"
#include "store/log/bytes.hpp"

namespace fawn::store {

/// A place is a segment's number above an offset in it.
constexpr Place place_at(std::uint32_t segment, std::uint64_t offset) {
  return Place{segment} << 32 | offset;
}
constexpr std::uint32_t segment_of(Place place) {
  return static_cast<std::uint32_t>(place >> 32);
}
constexpr std::uint32_t offset_of(Place place) {
  return static_cast<std::uint32_t>(place);
}

enum class RecordKind : std::uint8_t {
  put = 1,
  damaged,   ///< What compaction leaves of a put that failed its checksum.
  lost,      ///< Write::Kind::lost.
  erase,     ///< A tombstone. The tag is its horizon.
  forget,    ///< Write::Kind::forget.
  drop,      ///< A tombstone for the arc from the position to the version. The tag is its horizon.
  handover,  ///< The arc as for `drop`; the tag is the stage.
  mark,      ///< Everything before the place in the tag was on stable storage.
  end        ///< The last record of a segment.
};

/// Kinds that stay in the index for as long as they are current.
constexpr bool is_item(RecordKind kind) {
  return kind <= RecordKind::lost;
}
/// Kinds that pass through the index.
constexpr bool is_indexed(RecordKind kind) {
  return kind <= RecordKind::forget;
}
constexpr bool is_tombstone(RecordKind kind) {
  return kind == RecordKind::erase || kind == RecordKind::drop;
}
/// Kinds that describe the log itself, and are left out of summaries.
constexpr bool is_framing(RecordKind kind) {
  return kind >= RecordKind::mark;
}

inline constexpr std::uint32_t unknown_key_sum = 0;
inline constexpr std::uint32_t lost_key_sum = 1;
inline std::uint32_t key_sum_of(std::string_view key) {
  return std::max(checksum(key, 1), lost_key_sum + 1);
}

inline constexpr std::uint32_t head_bytes_min = 23;
inline constexpr std::uint32_t head_bytes_max = 72;
inline constexpr std::uint32_t record_alignment = 8;
inline constexpr std::uint32_t record_bytes_max = value_bytes_max + key_bytes_max + 128;
/// Fills the space between records, so that zeros are always bytes that were never written.
inline constexpr char filler = '\xff';

/// Records within a factor of two in size share a class.
constexpr unsigned size_class_of(std::uint32_t record_bytes) {
  return static_cast<unsigned>(std::bit_width(record_bytes >> 9));
}
/// Log2 of a class's alignment. Larger records start at rounder offsets, so that an address in the
/// index takes the same number of bits whatever the size of the values.
constexpr unsigned alignment_bits_of(unsigned size_class) {
  return std::min(3 + size_class, 12u);
}

/// What precedes a record's key and value. Three checksums let damage be tied to a key.
struct Head {
  RecordKind kind = RecordKind::put;
  std::uint8_t bytes = 0;  ///< Of the head itself.
  std::uint32_t key_bytes = 0;
  std::uint32_t value_bytes = 0;
  std::uint32_t key_sum = unknown_key_sum;
  std::uint32_t value_sum = 0;
  Position position = 0;
  Attributes attributes;

  /// At least one byte of filler ends a record.
  std::uint32_t record_bytes() const {
    return static_cast<std::uint32_t>(
        align_up(bytes + key_bytes + value_bytes + 1, record_alignment));
  }
  /// A tombstone at `place` removes the records before this. It is where it was first written.
  Place horizon(Place place) const { return attributes.tag != 0 ? attributes.tag : place; }
  Arc arc() const { return {position, attributes.version}; }
};

/// A head, and the views that it describes.
struct Record {
  Head head;
  std::string_view key;
  std::string_view value;

  static Record of(const Write& write);
  static Record of(const Handover& handover);
  /// Has no key or value.
  static Record bare(RecordKind kind, Position position = 0, Version version = 0,
                     std::uint64_t tag = 0, std::uint32_t key_sum = unknown_key_sum,
                     std::int64_t expires_ms = 0);
  /// `from` starts with `head`. Key and value are cut short where it is.
  static Record after(const Head& head, std::string_view from);

  Record with_tag(std::uint64_t tag) const;

  bool has_key() const { return key.size() == head.key_bytes && key_sum_of(key) == head.key_sum; }
  bool has_value() const {
    return value.size() == head.value_bytes && checksum(value) == head.value_sum;
  }
  bool is_sound() const { return (head.key_bytes == 0 || has_key()) && has_value(); }

  /// Writes head.record_bytes() bytes, which are valid under `seed` only.
  void encode(char* to, std::uint64_t seed) const;
};

/// A record's checksum depends on its store and its place, so that a stray copy is never valid.
constexpr std::uint64_t record_seed(std::uint64_t salt, Place place) {
  return salt ^ place;
}

std::optional<Head> decode_head(std::string_view from, std::uint64_t seed);
/// The head that differs from `from` in one bit, if there is one.
std::optional<Head> correct_head(std::string_view from, std::uint64_t seed);

}  // namespace fawn::store
