#pragma once

#include <deque>

#include "store/engine/layout.hpp"
#include "store/run/partitions.hpp"

namespace fawn::store {

/// A drop or a merge whose records are still in the index.
struct Drop {
  Arc arc;
  Place horizon = 0;
};

/// Which records are gone without a tombstone of their own: those that a drop or a merge has made
/// void, those under the floor, and those that have expired.
class Horizons {
public:
  Horizons(const Executor& executor, const EngineOptions& options, const Layout& layout,
           Partitions& partitions)
      : executor_(executor), options_(options), layout_(layout), partitions_(partitions) {}

  /// Voids what lies in the arc before the horizon, in the runs too.
  void drop(Drop drop);
  /// The partitions' cuts have made these records void already.
  void add_sweep(Drop merged) { sweeps_.push_back(merged); }
  /// In format 2 the cuts say what is void, so the drops that are under way need some.
  void on_converted();
  bool is_dropped(Position position, Place place) const {
    return layout_.format() > 1
               ? place < partitions_.cut_max() && place < partitions_.at(position).cut
               : is_under_sweep(position, place);
  }
  /// Until these are swept out of the index, reads pass them over.
  const std::deque<Drop>& sweeps() const { return sweeps_; }
  void finish_sweep() { sweeps_.pop_front(); }

  Version floor() const { return floor_; }
  /// False if it is no higher than it was.
  bool raise_floor(Version floor);
  /// Records that expired before this are gone.
  std::int64_t expiry_cutoff_ms() const;
  bool has_lapsed(Version version, std::int64_t expires_ms, std::int64_t cutoff_ms) const {
    return version < floor_ || (expires_ms != 0 && expires_ms <= cutoff_ms);
  }

  /// Null if the partition has none, or if all its records are under the floor.
  const RunPtr& run_of(const Partition& partition) const;
  /// Whether a tombstone at this position must stay in the index.
  bool needs_marker(Position position) const;

  /// See Engine::keep_log().
  Place kept_from() const { return kept_from_; }
  void keep_log(Place since) { kept_from_ = since; }

private:
  bool is_under_sweep(Position position, Place place) const;

  const Executor& executor_;
  const EngineOptions& options_;
  const Layout& layout_;
  Partitions& partitions_;
  std::deque<Drop> sweeps_;
  Version floor_ = 0;
  Place kept_from_ = UINT64_MAX;
};

}  // namespace fawn::store
