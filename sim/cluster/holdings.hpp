#pragma once

#include <string>

#include "sim/cluster/cluster.hpp"

/// Who holds what, in words: for traces and for the message of a check that fails.
namespace fawn::sim {

std::string describe_range(const actors::ClusterMap& map, const actors::Range& range);

/// Traces the ranges and the spare copies that differ from the map that was traced before.
void note_changes(World& world, MachineId leader, const actors::ClusterMap& map);
/// Traces the files on every disk, and what each store makes of them.
void note_files(World& world, const Cluster& cluster);

}  // namespace fawn::sim
