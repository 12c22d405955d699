#pragma once

#include <optional>

#include "sim/cluster/simulation.hpp"

namespace fawn::sim {

/// What is left unset, the seed draws.
struct RunOptions {
  std::optional<unsigned> backends;
  std::optional<unsigned> requests;
  std::optional<unsigned> faults;
};

/// Draws a cluster, a workload and faults from `seed`. A safety phase runs them, and a recovery
/// phase ends the faults and holds the cluster to its bounds.
Report run_seed(actors::ActorSystem& actors, Trace& trace, std::uint64_t seed,
                const RunOptions& options);

}  // namespace fawn::sim
