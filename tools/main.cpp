#include <cstdio>

#include "tools/bench/load/benchmark.hpp"
#include "tools/commands/commands.hpp"

namespace fawn::tools {
namespace {

/// In the order of `fawn --help`.
Subcommands all_subcommands() {
  Subcommands all;
  // Nodes.
  add_up(all);
  add_serve(all);
  add_certs(all);

  // Clients.
  add_keys(all);
  add_cluster_inspection(all);
  add_cluster_changes(all);
  add_backup(all);
  add_export(all);

  // Load. It comes before `bench store`, which would otherwise take the name for its group.
  all.push_back(load::benchmark({load::memcached_protocol(), load::resp_protocol()}));

  // Planning.
  add_plan(all);
  add_plan_profiles(all);

  // Stores.
  add_store(all);

  // Simulation.
  add_sim(all);

  add_generate(all, all_subcommands);
  return all;
}

}  // namespace
}  // namespace fawn::tools

int main(int argc, char** argv) {
  const std::vector<std::string> words(argv + 1, argv + argc);
  if (words.size() == 1 && (words.front() == "--version" || words.front() == "version")) {
    std::puts("fawn " FAWN_VERSION);
    return 0;
  }
  return static_cast<int>(fawn::tools::dispatch(fawn::tools::all_subcommands(), words));
}
