#pragma once

#include "tools/cli/command.hpp"
#include "tools/commands/cluster/report.hpp"

namespace fawn::tools {

/// A `fawn cluster` command: it takes --cluster, --timeout and --json, and starts from the map.
class ClusterCommand : public Command {
public:
  void declare(Options& options) final {
    declare_own(options);
    session_.declare(options);
    options.flag("json", json_, "Print JSON");
  }

  Result<Exit> run() final {
    FAWN_RETURN_IF_ERROR(prepare());
    FAWN_RETURN_IF_ERROR(session_.open());
    FAWN_LET_OR_RETURN(map, first_map());
    return run_on(*map);
  }

protected:
  virtual void declare_own(Options& /*options*/) {}
  /// Whatever can be checked without the cluster.
  virtual Result<> prepare() { return {}; }
  virtual Result<actors::ClusterMap> first_map() { return session_.fetch_map(); }
  virtual Result<Exit> run_on(const actors::ClusterMap& map) = 0;

  Format format() const { return json_ ? Format::json : Format::text; }

  Session session_;

private:
  bool json_ = false;
};

}  // namespace fawn::tools
