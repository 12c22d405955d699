#pragma once

#include "actors/ring/cluster_map.hpp"

namespace fawn::actors {

/// Gives each range its owner: the front-end in the process of its head, which saves its writes a
/// hop. Front-ends share the other ranges evenly.
void assign_owners(ClusterMap& map);

}  // namespace fawn::actors
