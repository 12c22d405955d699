#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "actors/ring/ids.hpp"
#include "store/io/executor.hpp"

/// What back-ends tell a front-end that evicts, and what follows from it.
namespace fawn::actors {

/// Parts of a back-end's capacity. Its store needs the rest for merges and for its reserve.
inline constexpr double eviction_mark = 0.65;  ///< Keys are evicted down to this.
inline constexpr double writing_mark = 0.7;    ///< Writers wait above this.

/// What a back-end's marks are parts of. That is its flash size, unless its store stays full all
/// the same: then it gives way, down to a half, and comes back slowly once there is room.
class Capacity {
public:
  explicit Capacity(std::uint64_t flash_bytes) : flash_bytes_(flash_bytes), bytes_(flash_bytes) {}

  void observe(std::uint64_t live_bytes, bool is_full, store::Instant now);
  /// What it has given way by is kept in proportion.
  void resize(std::uint64_t flash_bytes);
  std::uint64_t bytes() const { return bytes_; }

private:
  std::uint64_t flash_bytes_;
  std::uint64_t bytes_;
  bool was_full_ = false;
  store::Instant since_;  ///< The last change of either of those two.
};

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
