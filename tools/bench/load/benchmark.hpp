#pragma once

#include <vector>

#include "tools/bench/load/dialect.hpp"
#include "tools/cli/command.hpp"

namespace fawn::tools::load {

/// `fawn bench`: loads a server with keys, then measures it. The first protocol is the default.
Subcommand benchmark(const std::vector<Protocol>& protocols);

}  // namespace fawn::tools::load
