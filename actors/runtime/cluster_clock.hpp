#pragma once

#include <map>
#include <vector>

#include "actors/ring/cluster_map.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

/// The time of day, by a vote of this process's wall clock and those of a few others. A reading is
/// kept as its distance from the monotonic clock, so a wall clock that jumps is outvoted at once.
/// With at most one wrong clock among several, the true time lies between earliest() and latest().
class ClusterClock {
public:
  /// Clocks that are closer than this agree.
  static constexpr Milliseconds tolerance{500};
  static constexpr std::chrono::minutes probation{5};

  explicit ClusterClock(const store::Executor& executor) : executor_(executor) {}

  /// Unix milliseconds. What expires before this has surely expired.
  std::int64_t earliest_ms() const;
  /// Unix milliseconds. A lifetime that starts here cannot end early.
  std::int64_t latest_ms() const;
  /// The time by which a store may drop expired records. It is earliest_ms(), but a clock that no
  /// other checks must first run for `probation` without a leap ahead. Until then it is 1.
  std::int64_t proven_ms();
  /// How far this process's clock is ahead of the others; 0 if it agrees with them.
  std::int64_t skew_ms() const;

  /// Until there is a reading, or trust_own_clock() is called, nothing has surely expired.
  bool is_confirmed() const { return trusts_own_ || !readings_.empty(); }
  void trust_own_clock();
  void doubt_own_clock() { trusts_own_ = false; }
  bool has_reading(NodeId witness) const { return readings_.contains(witness); }
  /// The clock of `from` showed `wall` at some moment between `asked` and now. No process has two
  /// votes, so the readings of others than `witnesses` are dropped, and any other from `process`:
  /// while a process moves, the map has its nodes at two addresses, with a witness for each.
  void record(const std::vector<Peer>& witnesses, NodeId from, NodeId process, store::Instant asked,
              store::WallTime wall);

  /// Whether the two would tell about the same time, whatever the wall clock does.
  bool agrees_with(const ClusterClock& other) const;
  /// For another thread's clock: takes the other's votes.
  void follow(const ClusterClock& other);

private:
  /// What to add to the monotonic clock to get the time, at least and at most.
  struct Offsets {
    store::Duration least{};
    store::Duration most{};
  };
  struct Reading {
    Offsets offsets;
    store::Instant taken;
    NodeId process{};
  };

  /// The lower and the upper median, as distances from this process's own clock.
  Offsets corrections(store::WallTime own) const;

  const store::Executor& executor_;
  std::map<NodeId, Reading> readings_;
  /// The medians of the others' readings, between which this process's own vote decides.
  Offsets earliest_;
  Offsets latest_;
  /// How far earliest_ms() was from the monotonic clock when proven_ms() last looked.
  Milliseconds last_offset_{};
  store::Instant leapt_at_;
  bool trusts_own_ = false;
};

}  // namespace fawn::actors
