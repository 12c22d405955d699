#pragma once

#include "store/merge/allowance.hpp"

/// When to merge, and what. Decides; does no I/O.
namespace fawn::store {

struct MergePlan {
  Arc arc;
  /// The run ends at about this length. What is left of the arc stays as it was.
  std::uint64_t run_bytes = 0;
  /// If set, the merge only takes dead records out of the run. The tail stays, and so does this
  /// cut.
  std::optional<Place> kept_cut;
  bool uses_spare = false;  ///< The disk has no room for a new file.
  std::uint64_t spare_bytes_min = 0;
};

struct MergeSetting {
  Allowance allowance;
  std::uint64_t run_bytes_max = 0;
  std::uint64_t headroom = 0;    ///< What puts may still add to the disk.
  std::uint64_t free_bytes = 0;  ///< What a file could take of it.
  bool is_quiet = false;         ///< Nothing has been written for a while.
  /// The log has little room left for tombstones, so any merge that frees some is worth it.
  bool is_short_of_erases = false;

  /// A merge leaves the tail's records in the log until compaction. That may not fit.
  bool is_cramped() const { return headroom < run_bytes_max; }
};

std::optional<MergePlan> plan_merge(const Core& core, const MergeSetting& setting);
/// For the partition at `position`, whether it is due or not. Nothing if it cannot be merged now.
std::optional<MergePlan> plan_merge_at(const Core& core, const MergeSetting& setting,
                                       Position position);
/// Writers are outrunning the merges, and should wait for them.
bool are_merges_behind(const Core& core, const MergeSetting& setting);

}  // namespace fawn::store
