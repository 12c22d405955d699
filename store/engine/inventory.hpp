#pragma once

#include <map>
#include <set>

#include "store/engine/core.hpp"
#include "store/log/manifest.hpp"

namespace fawn::store {

/// What a store's directory holds, set against its manifest.
struct Inventory {
  std::shared_ptr<void> lock;
  Manifest manifest;
  bool manifest_needs_saving = false;
  /// Sizes, by number.
  std::map<std::uint32_t, std::uint64_t> segments;
  std::map<std::uint32_t, std::uint64_t> summaries;
  std::set<std::uint32_t> runs;
  std::set<std::uint32_t> runs_with_gaps;  ///< Found beyond mending while the store was open.
  bool is_guessed = false;                 ///< The manifest could not be read.
  bool has_checkpoint = false;
  /// Left by a compaction that was interrupted.
  std::vector<FileName> obsolete;
  /// Should be there, and is absent or unreadable.
  std::vector<FileName> missing;
};

/// Locks the directory, making it an empty store first if need be. Sets the core's salt,
/// alignment and reserve.
Job<Inventory> take_inventory(Core& core);

/// Of a store that is open. One damaged copy of its two counts, and a read that fails does not.
Job<bool> is_manifest_damaged(Core& core);

}  // namespace fawn::store
