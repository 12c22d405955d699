#pragma once

#include <optional>
#include <string>

#include "sim/cluster/cluster.hpp"

namespace fawn::sim {

/// Reads every back-end's store directly, and names one record on which the members of a chain
/// differ, if there is one. Records with an expiry are left out, since each drops them by its own
/// clock.
std::optional<std::string> difference_between_replicas(World& world, const Cluster& cluster);

}  // namespace fawn::sim
