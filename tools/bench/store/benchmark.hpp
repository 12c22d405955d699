#pragma once

#include <vector>

#include "tools/bench/store/contender.hpp"
#include "tools/bench/store/traces/player.hpp"
#include "tools/cli/command.hpp"

namespace fawn::tools {

/// `fawn bench store`: measures each store in turn, on the same records.
Subcommand store_benchmark(const std::vector<Contender>& contenders,
                           const std::vector<traces::Player>& players);

}  // namespace fawn::tools
