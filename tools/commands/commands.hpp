#pragma once

#include "tools/cli/command.hpp"

/// Each file of this folder adds its subcommands to the list that main() dispatches on.
namespace fawn::tools {

using Subcommands = std::vector<Subcommand>;

// The commands that run a node.

// The commands that talk to a cluster.

// The commands that work on a store.
void add_store(Subcommands& all);

// The commands that simulate.
void add_sim(Subcommands& all);

}  // namespace fawn::tools
