#pragma once

#include <algorithm>

#include "actors/interfaces.hpp"

namespace fawn::actors {

/// The base of a copy that has been made from answers with these two.
inline Base combined(const Base& a, const Base& b) {
  return a.trail == b.trail ? Base{a.trail, std::min(a.since, b.since), std::max(a.until, b.until)}
                            : Base{};
}

inline void encode(const Base& value, schema::Base::Builder out) {
  out.setTrail(value.trail);
  out.setSince(value.since);
  out.setUntil(value.until);
}

inline Base decode(schema::Base::Reader in) {
  return {in.getTrail(), in.getSince(), in.getUntil()};
}

/// Nothing unless they rise, and lie in `arc`.
inline std::optional<std::vector<Position>> decode_positions(capnp::List<Position>::Reader in,
                                                             const Arc& arc) {
  std::vector<Position> positions;
  positions.reserve(in.size());
  for (const Position position : in) {
    if (!arc.contains(position) || (!positions.empty() && position <= positions.back())) {
      return std::nullopt;
    }
    positions.push_back(position);
  }
  return positions;
}

}  // namespace fawn::actors
