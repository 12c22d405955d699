#pragma once

#include <array>
#include <optional>
#include <set>
#include <string>
#include <unordered_map>

#include "actors/node/host.hpp"
#include "sim/check/history.hpp"
#include "sim/disk.hpp"
#include "sim/fabric.hpp"
#include "sim/trace.hpp"

namespace fawn::sim {

struct NodeSpec {
  std::string name;
  actors::Roles roles;
  std::string zone;
  double weight = 1;
  /// Further back-ends in the same process, as `fawn up` has. Those of n1 are n1.1, n1.2 and so on.
  unsigned lodgers = 0;

  unsigned backends() const { return lodgers + (roles.backend ? 1 : 0); }
};

/// A cluster and the hardware under it.
struct Blueprint {
  static constexpr unsigned drawn_shards_max = 4;

  std::vector<NodeSpec> nodes;  ///< The first is a manager, and founds the cluster.
  actors::Settings settings;
  actors::HostOptions host;  ///< What all hosts share: no nodes and no addresses.
  bool tiered = false;       ///< Each back-end has a cold directory.
  /// The first machines keep format 1 until a restart, each of which lifts that with this chance.
  std::optional<double> format_lift_chance;
  unsigned shards = 1;
  double reshard_chance = 0;  ///< That a process starts with a number of shards of its own.
  DiskBehaviour disk;
  FabricBehaviour network;
  Duration cpu_wait = std::chrono::microseconds(20);
  double drift = 0;  ///< A clock runs this much fast or slow at most.

  unsigned backends() const {
    unsigned count = 0;
    for (const NodeSpec& node : nodes) {
      count += node.backends();
    }
    return count;
  }
};

/// The production timings, with segments and waits that suit a small simulated cluster.
Blueprint plain_blueprint();

/// What every part of one simulation shares.
class World {
public:
  /// The machine of the clients and the operator.
  static constexpr MachineId outside = 0;

  World(actors::ActorSystem& actors, Trace& trace, std::uint64_t seed, Blueprint blueprint);

  Duration now() const { return scheduler.now(); }
  MachineId add_machine(const std::string& name);
  void note(TraceEvent::Kind kind, MachineId machine, std::string_view text,
            MachineId peer = outside);

  /// Only the first failure is kept: the rest may be its consequences.
  void fail(const std::string& why);
  const std::optional<std::string>& failure() const { return failure_; }
  /// False if time runs out, or the run has failed.
  bool run_until(const std::function<bool()>& condition, Duration patience);
  void run_for(Duration span);

  std::uint64_t& count_of(actors::Branch branch) {
    return branches.at(static_cast<std::size_t>(branch));
  }

  actors::ActorSystem& actors;
  Trace& trace;
  const Blueprint blueprint;
  Random random;
  /// For choices that should leave the rest of a seed's run as it is.
  Random side_random;
  Scheduler scheduler;
  Fabric fabric;
  /// Runs the clients, the operator and the faults, on true time.
  Process director;
  std::unique_ptr<actors::Network> network;

  std::unordered_map<actors::NodeId, MachineId> machine_of;
  std::array<std::uint64_t, std::size(actors::branch_names)> branches{};
  /// The nodes that have had a view. The cluster knows nothing of any other.
  std::set<std::pair<actors::NodeId, MachineId>> joined;
  /// Those that some leader's map has let go, whether or not they have heard of it.
  std::set<actors::NodeId> removed;
  /// The nodes that some leader has had down, by name.
  std::set<std::string> failovers;
  actors::ClusterMap traced_map;  ///< The last that a trace has shown.
  /// Hears of each new epoch and rare branch at a machine: the moments when a fault hurts most.
  std::function<void(MachineId)> on_turning_point;
  /// Every delete that a front-end has begun in order to evict.
  History evictions;

private:
  std::optional<std::string> failure_;
};

}  // namespace fawn::sim
