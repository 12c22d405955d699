#pragma once

#include "tools/bench/store/contender.hpp"

/// The phases that only Fawn goes through. They drive an engine on an event loop, as a node does,
/// where a stall is one long turn of the loop.
namespace fawn::tools {

/// The stalls that the machine deals to a loop that only reads the clock.
Figures measure_noise(const Trial& trial);
/// Stalls while an empty index grows to hold every key.
Figures measure_growth(const Trial& trial);
/// Disk use under random overwrites. Leaves the store as a crash does.
Figures measure_overwrites(const Trial& trial);
/// The time until the store serves.
Figures measure_restart(const Trial& trial);
/// Only reading the log, with no parsing and no index: the least time that any scan could take.
Figures measure_reading(const Trial& trial);
/// The time until the store serves from the log alone, with no checkpoint and no summaries.
Figures measure_scan(const Trial& trial);
Figures measure_compaction(const Trial& trial);
Figures measure_split_and_merge(const Trial& trial);

}  // namespace fawn::tools
