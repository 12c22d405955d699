// The cluster commands that change nothing.

#include <fmt/core.h>

#include <algorithm>
#include <random>

#include "actors/ring/health.hpp"
#include "tools/cli/progress.hpp"
#include "tools/commands/cluster/cluster_command.hpp"
#include "tools/commands/commands.hpp"

namespace fawn::tools {
namespace {

using actors::ClusterMap;

class Status final : public ClusterCommand {
  void declare_own(Options& options) override {
    options.flag("wait", wait_, "First wait until the cluster is healthy");
  }

  /// A node that has just been started does not answer yet, and is waited for too.
  Result<ClusterMap> first_map() override {
    auto map = session_.fetch_map();
    const bool refused = !map && (map.error().code == ErrorCode::foreign ||
                                  map.error().code == ErrorCode::invalid_argument);
    return wait_ && !refused ? wait_until_healthy() : std::move(map);
  }

  /// The map lags a stop or a restart, so it counts once every node has answered under it.
  Result<ClusterMap> wait_until_healthy() {
    const auto is_healthy = [](const ClusterMap& map) {
      return health_of(map) == actors::Health::healthy;
    };
    while (true) {
      const auto before = session_.wait_for(is_healthy);
      const auto survey = before ? session_.survey() : before.error();
      auto after = survey ? session_.fetch_map() : survey.error();
      if (!after || (after->epoch == before->epoch && survey->size() == after->nodes.size())) {
        return after;
      }
    }
  }

  Result<Exit> run_on(const ClusterMap& map) override {
    FAWN_LET_OR_RETURN(survey, session_.survey());
    print_status(format(), map, *survey);
    return Exit::success;
  }

  bool wait_ = false;
};

class Ring final : public ClusterCommand {
  Result<Exit> run_on(const ClusterMap& map) override {
    print_ring(format(), map);
    return Exit::success;
  }
};

class Locate final : public ClusterCommand {
  void declare_own(Options& options) override {
    options.argument("KEY", key_, "It need not exist");
  }

  Result<Exit> run_on(const ClusterMap& map) override {
    const actors::Range* range = range_at(map.ranges, store::position_of(key_));
    if (range == nullptr) {
      return Error{ErrorCode::unavailable, "the cluster has no ring yet; add a back-end"};
    }
    print_location(format(), map, key_, *range);
    return Exit::success;
  }

  std::string key_;
};

class Events final : public ClusterCommand {
  void declare_own(Options& options) override {
    options.flag("follow", follow_, "Go on to print new events as they happen");
  }

  Result<Exit> run_on(const ClusterMap& first) override {
    print_new(first);
    if (follow_) {
      FAWN_RETURN_IF_ERROR(
          session_.watch([this](const ClusterMap& latest) { return !print_new(latest); }));
    }
    return Exit::success;
  }

  /// False once the output cannot be written.
  bool print_new(const ClusterMap& map) {
    for (const actors::Event& event : map.events) {
      if (printed_ != 0 && event.number > printed_ + 1) {
        fmt::print(stderr, "{} events were missed\n", event.number - printed_ - 1);
      }
      if (event.number > printed_) {
        print_event(format(), event);
        printed_ = event.number;
      }
    }
    return std::fflush(stdout) == 0;
  }

  bool follow_ = false;
  std::uint64_t printed_ = 0;
};

class VerifyCluster final : public ClusterCommand {
  Result<Exit> run_on(const ClusterMap& /*first*/) override {
    const auto map = session_.watch([this](const ClusterMap& latest) { return poll(latest); });
    progress_.clear();
    FAWN_RETURN_IF_ERROR(map);
    FAWN_RETURN_IF_ERROR(survey_);
    std::vector<actors::NodeId> unchecked;
    for (const auto& entry : map->nodes) {
      if (entry.second.profile.roles.backend && !entry.second.can_store()) {
        unchecked.push_back(entry.first);
      }
    }
    const bool sound =
        unchecked.empty() && std::all_of(survey_->begin(), survey_->end(), [](const auto& report) {
          return report.verification.differences == 0 &&
                 report.verification.healed >= report.verification.damaged;
        });
    print_verification(format(), *map, *survey_, unchecked, sound);
    return sound ? Exit::success : Exit::negative;
  }

  /// True once every back-end that is up has finished, or none can be asked.
  bool poll(const ClusterMap& map) {
    survey_ = session_.survey(id_);
    if (!survey_) {
      return true;
    }
    auto unfinished = std::count_if(map.nodes.begin(), map.nodes.end(),
                                    [](const auto& entry) { return entry.second.can_store(); });
    std::uint64_t ranges = 0;
    std::uint64_t ranges_done = 0;
    for (const actors::NodeReport& report : *survey_) {
      const actors::NodeRecord* node = map.find(report.node);
      if (node != nullptr && node->can_store() && report.verification.id == id_) {
        unfinished -= report.verification.finished ? 1 : 0;
        ranges += report.verification.ranges;
        ranges_done += report.verification.ranges_done;
      }
    }
    progress_.update(ranges_done, ranges);
    return unfinished == 0;
  }

  std::uint64_t id_ = std::uint64_t{std::random_device()()} + 1;
  Result<actors::Survey> survey_ = actors::Survey();
  Progress progress_{"verifying"};
};

}  // namespace

void add_cluster_inspection(Subcommands& all) {
  all.push_back(subcommand<Status>("cluster status", "Show the cluster's health and its nodes",
                                   "fawn cluster status --cluster 10.0.0.1:7400"));
  all.push_back(subcommand<Ring>("cluster ring", "Show every range and its chain",
                                 "fawn cluster ring --json"));
  all.push_back(subcommand<Locate>("cluster locate", "Show the chain that holds a key",
                                   "fawn cluster locate greeting"));
  all.push_back(subcommand<Events>("cluster events",
                                   "Show what has happened to the membership, and why",
                                   "fawn cluster events --follow"));
  all.push_back(subcommand<VerifyCluster>(
      "cluster verify", "Check and compare all replicas, and heal damage; exit 1 if faults remain",
      "fawn cluster verify"));
}

}  // namespace fawn::tools
