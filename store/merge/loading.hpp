#pragma once

#include "store/engine/inventory.hpp"

/// The part of opening a store that concerns its runs.
namespace fawn::store {

/// Sets the core's partitions from the manifest, or else from the runs' own trailers. Adds the
/// files that no partition needs to Inventory::obsolete. Yields the runs that have lost records.
Job<std::vector<FileName>> load_runs(Core& core, Inventory& inventory);

/// If the index budget has room for them.
Job<> load_filters(Core& core);

}  // namespace fawn::store
