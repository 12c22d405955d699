#pragma once

#include <list>
#include <span>

#include "store/run/run.hpp"

namespace fawn::store {

/// What a partition's *tail* holds: its records in the log. Writes keep it roughly right, and a
/// census corrects it.
struct Tail {
  double bytes = 0;
  double markers = 0;  ///< Tombstones that stay in the index, to hide records of the run.
  double marker_bytes = 0;
  double hidden_records = 0;
  double hidden_bytes = 0;
  Expiries expiries;
};

/// The keys that a census found in a part of a partition.
struct KeyCount {
  Arc arc;
  std::int64_t from_ms = 0;
  std::int64_t until_ms = 0;  ///< When one of them expires.
  std::uint64_t keys = 0;
};

/// A part of the ring. Its records are those of its run, overlaid with its tail: what the log has
/// from `cut` on. Whatever the log has before that is void.
struct Partition {
  Arc arc;
  Place cut = 0;
  RunPtr run;  ///< May be null, and may reach beyond the arc.

  /// The tail has nothing from here on.
  Place written = 0;
  Place moved = 0;  ///< The log's end when compaction last moved one of its records.
  Tail tail;
  std::optional<Place> surveyed;  ///< The log's end when `tail` was last corrected.
  Place probed = 0;               ///< Run::hidden is right for the tail before this.
  std::vector<KeyCount> counts;   ///< Emptied by a write.

  bool may_have_tail() const { return written > cut; }
  /// Its run is also another partition's, or holds records that have been dropped.
  bool is_trimmed() const { return run && !arc.contains(run->facts.arc); }
  /// The part of the run that lies in the arc, by whole blocks.
  double run_share() const;
};

/// The partitions of a store, which cover the ring.
class Partitions {
public:
  struct Totals {
    std::uint64_t runs = 0;
    std::uint64_t bytes = 0;
    std::uint64_t records = 0;
    std::uint64_t largest_bytes = 0;
    std::uint64_t filter_bytes = 0;
    std::int64_t first_expiry_ms = INT64_MAX;
    std::uint64_t ram_bytes = 0;  ///< With room for Run::hidden.
  };

  std::span<Partition> all() { return partitions_; }
  std::span<const Partition> all() const { return partitions_; }
  Partition& at(Position position) { return partitions_[index_of(position)]; }
  const Partition& at(Position position) const { return partitions_[index_of(position)]; }
  /// As Index::prefetch, for the filters of the runs.
  template <class PositionAt>
  void prefetch(std::size_t next, std::size_t count, PositionAt position_at) const {
    constexpr std::size_t group = 16;
    const bool is_due = next % group == 0 && totals_.runs != 0;
    for (std::size_t i = next; is_due && i < next + group && i < count; ++i) {
      if (const RunPtr& run = at(position_at(i)).run) {
        run->filter.prefetch(position_at(i));
      }
    }
  }
  std::span<const Partition> overlapping(Arc arc) const;
  bool has_runs(Arc arc) const;
  const Totals& totals() const { return totals_; }
  /// Rises with each change that the manifest must be told of.
  std::uint64_t changes() const { return changes_; }
  Place cut_max() const { return cut_max_; }

  /// Makes `arc` one partition, except where it has a later cut already.
  void overlay(Arc arc, Place cut, const RunPtr& run);
  /// Joins neighbours that have no run, and whose cuts lie before the log's start.
  void tidy(Place log_start);
  /// They cover the ring, in order.
  void restore(std::vector<Partition> partitions);
  /// A log that has lost its end will use those places again, so no cut may lie beyond it.
  void open_at(Place log_end);
  /// After a change to the runs' filters.
  void recount();
  void forget_filters();
  /// After a change to which records have lapsed.
  void forget_counts();
  /// The runs that overlay() has left in no partition since the last call.
  std::vector<RunPtr> take_displaced() { return std::exchange(displaced_, {}); }
  std::vector<ListedPartition> listings() const;

  /// The index has changed at this position, with the log's end at `place`.
  Partition& note_change(Position position, Place place) {
    Partition& partition = at(position);
    partition.written = place;
    partition.counts.clear();
    return partition;
  }
  /// Adds to `tail` what a record of the log at this position is likely to hide of `run`.
  void guess_hidden(Tail& tail, const RunPtr& run, Position position, RecordKind kind) const;
  /// Teaches guess_hidden(), for runs without filters, from what a merge found.
  void note_overwrites(std::uint64_t hidden_records, std::uint64_t log_records);

  /// An arc for which a run is being written. Until the handle goes, a tombstone there is needed.
  std::shared_ptr<void> claim(Arc arc);
  /// The first that overlaps `arc`.
  std::optional<Arc> claim_in(Arc arc) const;

private:
  std::size_t index_of(Position position) const {
    return static_cast<std::size_t>(std::ranges::lower_bound(lasts_, position) - lasts_.begin());
  }
  void split_at(Position first);

  std::vector<Partition> partitions_{1};
  std::vector<Position> lasts_{position_max};
  Totals totals_;
  std::uint64_t changes_ = 0;
  Place cut_max_ = 0;
  double overwrite_share_ = 0.5;
  std::vector<RunPtr> displaced_;
  std::shared_ptr<std::list<Arc>> claims_ = std::make_shared<std::list<Arc>>();
};

}  // namespace fawn::store
