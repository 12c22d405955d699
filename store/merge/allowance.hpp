#pragma once

#include "store/engine/core.hpp"
#include "store/run/encoder.hpp"

/// How a store that merges spends its RAM and its flash. Decides; does no I/O.
namespace fawn::store {

/// What the log and the runs hold together, by the partitions' estimates.
struct Holdings {
  double keys = 0;
  double live_bytes = 0;    ///< As runs would hold them.
  double hidden_bytes = 0;  ///< Of the runs, which the log has replaced or erased.
};
Holdings holdings_of(const Core& core);

bool wants_filters(const Core& core);
RunLayout layout_of_runs(const Core& core);
/// Of the index, and of the runs' fences and filters.
std::uint64_t index_budget_bytes(const Core& core);

/// How far the log may get ahead of the runs. Past any of these, a merge or a compaction is due.
struct Allowance {
  Holdings holdings;
  double tail_bytes = 0;  ///< Of current records in the log.
  double index_entries = 0;
  double hidden_bytes = 0;
  double garbage_bytes = 0;
  /// The index budget is too small for the runs and for a useful log.
  bool is_short_of_ram = false;
};

/// `headroom` is what puts may still add to the disk.
Allowance allowance_of(const Core& core, std::uint64_t headroom);
/// The bytes of the log that must be merged to come within it.
std::uint64_t owed_bytes(const Core& core, const Allowance& allowance);

}  // namespace fawn::store
