#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "sim/run/seeded_run.hpp"
#include "tools/commands/sim/scenario.hpp"

namespace fawn::tools {

/// A written scenario. All of it is read and checked before any of it runs.
class Script {
public:
  /// `options.backends` overrides the number on the script's `cluster` line.
  static Result<Script> read(const std::string& path, const sim::RunOptions& options);

  /// With `echo`, prints each step and the time at which it ended.
  sim::Report run(actors::ActorSystem& actors, sim::Trace& trace, std::uint64_t seed,
                  bool echo) const;

private:
  Result<> read_line(std::string_view line);
  Result<> read_cluster(const Words& settings);
  Result<> check_argument(std::string_view placeholder, const std::string& word);

  std::optional<unsigned> backends_;
  sim::Blueprint blueprint_ = sim::plain_blueprint();
  std::set<std::string> node_names_;
  std::vector<ScenarioStep> steps_;
};

}  // namespace fawn::tools
