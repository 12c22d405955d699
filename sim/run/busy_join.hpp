#pragma once

#include "sim/cluster/simulation.hpp"

namespace fawn::sim {

/// A back-end joins while fresh keys are each set twice in quick succession, and never again. A
/// copy of the first value then races the second, and no later write hides which of them has won.
/// In half the runs some records are damaged on one source, and the newcomer must get sound ones.
void join_under_overwrites(Simulation& simulation);

}  // namespace fawn::sim
