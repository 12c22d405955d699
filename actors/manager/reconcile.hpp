#pragma once

#include "actors/ring/cluster_map.hpp"
#include "actors/ring/placement.hpp"

namespace fawn::actors {

/// `release` is the lowest in its cluster.
Placed placed_as(const NodeRecord& node, unsigned release);
/// The back-ends whose tokens count: those that are neither out nor leaving.
std::vector<Placed> placed_backends(const ClusterMap& map);

/// Moves every range one step towards what the ring wants: splits and merges ranges, splices out
/// failed members, revives chains, starts copies, retires replaced members, lets spare copies go
/// and assigns owners. `map.epoch` is the epoch being made. Versions are left to the caller.
void reconcile(ClusterMap& map);

}  // namespace fawn::actors
