#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "actors/ring/ids.hpp"

/// What back-ends tell a front-end that evicts, and what follows from it.
namespace fawn::actors {

/// Parts of a back-end's capacity. Its store needs the rest for merges and for its reserve.
inline constexpr double eviction_mark = 0.65;  ///< Keys are evicted down to this.
inline constexpr double writing_mark = 0.75;   ///< Writers wait above this.

struct Fill {
  std::uint64_t live_bytes = 0;
  std::uint64_t capacity_bytes = 0;  ///< 0 if it sets no limit.
  std::uint64_t keys = 0;
  double kept_share = 0;  ///< Of the ring, with the ranges that it has yet to copy.
  double served_share = 0;
};

/// What the fullest replica of one range asks of it.
struct Pressure {
  double excess = 0;           ///< The part of the range's bytes that must go.
  double room_bytes = 0x1p62;  ///< What the range may take before writers wait.
  double keys = 0;             ///< An estimate of the range's. 0 if no replica sets a limit.
};

/// `fills` are those of the range's replicas, and `share` is its part of the ring.
Pressure pressure_on(double share, std::span<const Fill> fills);

struct Candidate {
  std::string key;
  std::uint32_t value_bytes = 0;
  bool expired = false;
};

/// The keys from the start of an arc up to `last`, in ring order. They need not be current.
struct Candidates {
  Position last = 0;
  std::vector<Candidate> keys;
};

}  // namespace fawn::actors
