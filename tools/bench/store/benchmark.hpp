#pragma once

#include <vector>

#include "tools/bench/store/contender.hpp"
#include "tools/cli/command.hpp"

namespace fawn::tools {

/// `fawn bench store`: measures Fawn and then each peer, one at a time, on the same records.
Subcommand store_benchmark(const std::vector<Contender>& peers);

}  // namespace fawn::tools
