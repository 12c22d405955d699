#pragma once

#include <cstdint>
#include <limits>
#include <string_view>

namespace fawn::store {

/// A key's place on the ring: a hash of it. Two keys may share a position.
using Position = std::uint64_t;
inline constexpr Position position_max = std::numeric_limits<Position>::max();

Position position_of(std::string_view key);

/// The positions from `first` to `last`, both included. An arc never wraps.
struct Arc {
  Position first = 0;
  Position last = position_max;

  bool contains(Position position) const { return first <= position && position <= last; }
  bool contains(const Arc& other) const { return first <= other.first && other.last <= last; }
  bool overlaps(const Arc& other) const { return first <= other.last && other.first <= last; }
  /// The part of the ring that the arc covers, from 0 to 1.
  double share() const { return (static_cast<double>(last - first) + 1) / 0x1p64; }
  bool operator==(const Arc&) const = default;
};

}  // namespace fawn::store
