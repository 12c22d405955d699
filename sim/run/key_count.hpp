#pragma once

#include "sim/cluster/simulation.hpp"

namespace fawn::sim {

/// Has a settled cluster count its keys, from the start of the ring or from some place on it. The
/// count must be that of a scan, apart from keys that may have expired unnoticed.
void expect_true_count(Simulation& simulation);

}  // namespace fawn::sim
