#pragma once

#include <string_view>

#include "sim/cluster/simulation.hpp"
#include "sim/run/workload.hpp"

namespace fawn::sim {

/// Strikes a settled cluster with something that takes an operator to get over, or that an operator
/// does wrong, and plays that operator. The order and the timing are random, but a sound copy of
/// every acknowledged write is always left, so the cluster must lose nothing.
///
/// Yields the disaster's name, and Simulation::recover() must follow. Empty if none suits the
/// cluster.
std::string_view strike_with_disaster(Simulation& simulation, const WorkloadShape& shape);
void add_disasters_to(Coverage& coverage, std::string_view struck);

}  // namespace fawn::sim
