#pragma once

#include <string>
#include <string_view>

#include "actors/ring/cluster_map.hpp"

/// The Raft log holds what the leader decided, not the commands that it decided on, so managers of
/// different releases cannot come to different maps.
namespace fawn::actors {

/// What takes `before` to `after`.
std::string make_proposal(const ClusterMap& before, const ClusterMap& after);

/// Does nothing to a map other than the one that the proposal was made for. True if it changed.
bool apply_proposal(ClusterMap& map, std::string_view proposal);

}  // namespace fawn::actors
