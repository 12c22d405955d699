#pragma once

#include <functional>
#include <string>

#include "actors/runtime/actor_system.hpp"
#include "sim/report.hpp"
#include "sim/trace.hpp"
#include "tools/cli/command.hpp"

namespace fawn::tools {

using SeedRunner = std::function<sim::Report(actors::ActorSystem&, sim::Trace&, std::uint64_t)>;

struct SweepOptions {
  std::uint64_t first = 1;
  std::uint64_t last = 1;
  unsigned jobs = 1;
  unsigned failures_max = 10;
  bool json = false;
  std::string replay;  ///< The command that runs one seed, up to the number.
};

/// Runs the seeds in child processes, so that one that crashes or hangs is a failure like any
/// other. Prints each failure as it comes, and then the coverage.
Result<Exit> sweep(const SweepOptions& options, const SeedRunner& run);

}  // namespace fawn::tools
