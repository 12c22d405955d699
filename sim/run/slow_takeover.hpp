#pragma once

#include "sim/cluster/simulation.hpp"

namespace fawn::sim {

/// A back-end joins, and mostly leaves again. One that takes a range over has a slow disk, and goes
/// down soon after it has begun to serve. The member that it replaces has dropped its copy by then.
void take_over_with_a_slow_disk(Simulation& simulation);

}  // namespace fawn::sim
