#pragma once

#include "sim/cluster/simulation.hpp"

/// Short scenes and checks for the end of a seed, once its cluster has settled.
namespace fawn::sim {

/// In a settled cluster, one node that does not lead is stopped in order, or has a thread stall.
/// The first must be out of the map by the time that it exits, and the second must be missed.
void lose_a_node_gently(Simulation& simulation);

/// A flush_all comes while one thread of a front-end is stalled, with gets waiting for it.
void flush_past_a_stalled_thread(Simulation& simulation);

/// A settled cluster has no two copies on one machine while another machine is free.
void expect_copies_apart(Simulation& simulation);

}  // namespace fawn::sim
