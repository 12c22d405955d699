#pragma once

#include "tools/bench/store/contender.hpp"

/// The phases that only Fawn goes through. They drive an engine on an event loop, as a node does,
/// where a stall is one long turn of the loop.
namespace fawn::tools {

/// Stalls while an empty index grows to hold every key.
Figures measure_growth(const Trial& trial);
/// Disk use under random overwrites. Leaves the store as a crash does.
Figures measure_overwrites(const Trial& trial);
/// The time until the store serves, and the time to read its whole log.
Figures measure_restart(const Trial& trial);
Figures measure_compaction(const Trial& trial);
Figures measure_split_and_merge(const Trial& trial);

}  // namespace fawn::tools
