#pragma once

#include "tools/cli/command.hpp"

/// Each file of this folder adds its subcommands to the list that main() dispatches on.
namespace fawn::tools {

using Subcommands = std::vector<Subcommand>;

// The commands that run a node.
void add_up(Subcommands& all);
void add_serve(Subcommands& all);
void add_certs(Subcommands& all);

// The commands that talk to a cluster.
void add_keys(Subcommands& all);
void add_cluster_inspection(Subcommands& all);
void add_cluster_changes(Subcommands& all);
void add_backup(Subcommands& all);
void add_export(Subcommands& all);

// The commands that plan a cluster, in tools/plan.
void add_plan(Subcommands& all);
void add_plan_profiles(Subcommands& all);

// The commands that work on a store.
void add_store(Subcommands& all);

// The commands that simulate.
void add_sim(Subcommands& all);

// The command that describes all those that `list` yields.
void add_generate(Subcommands& all, Subcommands (*list)());

}  // namespace fawn::tools
