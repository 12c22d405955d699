#include "sim/cluster/simulation.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "actors/manager/copies.hpp"
#include "actors/manager/decide.hpp"
#include "sim/check/linearizability.hpp"
#include "sim/cluster/health_watch.hpp"
#include "sim/cluster/holdings.hpp"
#include "sim/cluster/replicas.hpp"

namespace fawn::sim {
namespace {

using namespace std::chrono_literals;
using actors::ClusterMap;
using actors::Range;

/// A cluster's state is costly to look at after every turn.
constexpr Duration look_interval = 20ms;

using Obstacle = std::function<std::optional<std::string>()>;

/// Yields the obstacle that is still there after `bound`, if any.
std::optional<std::string> wait_out(World& world, const Obstacle& obstacle, Duration bound) {
  const Duration deadline = world.now() + bound;
  while (auto found = world.failure() ? std::nullopt : obstacle()) {
    if (world.now() >= deadline) {
      return found;
    }
    world.run_for(look_interval);
  }
  return std::nullopt;
}

bool await_none(World& world, const Obstacle& obstacle, Duration bound, std::string_view wish) {
  if (const auto found = wait_out(world, obstacle, bound)) {
    world.fail(fmt::format("{} within {:g} s: {}", wish,
                           std::chrono::duration<double>(bound).count(), *found));
  }
  return !world.failure();
}

bool takes_writes(const Range& range) {
  return range.writable;
}

std::optional<std::string> range_that_is_not(const ClusterMap* map, bool (*fine)(const Range&)) {
  if (map == nullptr || map->ranges.empty()) {
    return map == nullptr ? "no manager leads" : "the ring is not laid out";
  }
  const auto range = std::ranges::find_if_not(map->ranges, fine);
  if (range == map->ranges.end()) {
    return std::nullopt;
  }
  return fmt::format("at epoch {}, {}", raw(map->epoch), describe_range(*map, *range));
}

/// 1, 3 or 5, as far as managers are up.
unsigned voters_due(const ClusterMap& map) {
  const auto up = std::ranges::count_if(map.nodes, [](const auto& entry) {
    return entry.second.profile.roles.manager && entry.second.up && !entry.second.leaving;
  });
  return up >= 5 ? 5 : up >= 3 ? 3 : 1;
}

std::string describe_stores(const Blueprint& blueprint) {
  const store::Tiering& budgets = blueprint.host.store.tiering;
  std::string text;
  if (!blueprint.tiered && budgets.index_bytes != 0) {
    text += fmt::format(" index-size={}", budgets.index_bytes);
  }
  if (!blueprint.tiered && budgets.flash_bytes != 0) {
    text += fmt::format(" flash-size={}", budgets.flash_bytes);
  }
  text += blueprint.settings.evicts ? " evict" : "";
  text += blueprint.shards > 1 ? fmt::format(" shards={}", blueprint.shards) : "";
  return text + (blueprint.format_lift_chance ? " keep-format" : "");
}

std::string describe(const Blueprint& blueprint) {
  const auto count = [&](bool actors::Roles::*role) {
    return std::ranges::count_if(blueprint.nodes,
                                 [role](const NodeSpec& node) { return node.roles.*role; });
  };
  return fmt::format(
      "nodes={} managers={} frontends={} backends={} replicas={} min-replicas={} {}{}{}{}",
      blueprint.nodes.size(), count(&actors::Roles::manager), count(&actors::Roles::frontend),
      blueprint.backends(), blueprint.settings.replicas, blueprint.settings.quorum(),
      blueprint.host.store.sync ? "sync" : "buffered", blueprint.tiered ? " tiered" : "",
      describe_stores(blueprint),
      blueprint.nodes.front().lodgers != 0
          ? fmt::format(" lodgers={}", blueprint.nodes.front().lodgers)
          : "");
}

/// Again and again, because a process that was draining when faults ended exits only later.
void keep_running(Simulation& simulation, const store::Lifetime& lifetime) {
  World& world = simulation.world;
  simulation.cluster.end_faults();
  // A recovery turns eviction off, and tells the operator to turn it on again.
  if (const ClusterMap* map = simulation.cluster.map();
      map != nullptr && !map->recovering && world.blueprint.settings.evicts &&
      !map->settings.evicts && simulation.admin.pending() == 0) {
    actors::command::Configure command{map->settings};
    command.settings.evicts = true;
    simulation.admin.submit(command);
  }
  world.director.after(
      100ms, lifetime.guard([&simulation, &lifetime] { keep_running(simulation, lifetime); }));
}

/// The requests that complete() has yet to get through.
struct Backlog {
  History requests;
  History answers;
  std::string last_refusal;
};

void work_off(World& world, Clients& clients, const std::shared_ptr<Backlog>& backlog,
              Route route) {
  if (backlog->requests.empty()) {
    return;
  }
  const Request request = std::move(backlog->requests.back());
  backlog->requests.pop_back();
  clients.send(request, route, [&world, &clients, backlog, route, request](const Request& answer) {
    if (answer.decided()) {
      backlog->answers.push_back(answer);
      return work_off(world, clients, backlog, route);
    }
    backlog->last_refusal = describe(answer);
    backlog->requests.push_back(request);
    world.director.after(
        100ms, [&world, &clients, backlog, route] { work_off(world, clients, backlog, route); });
  });
}

}  // namespace

Simulation::Simulation(actors::ActorSystem& actors, Trace& trace, std::uint64_t seed,
                       Blueprint blueprint)
    : world(actors, trace, seed, std::move(blueprint)),
      cluster(world),
      admin(world, cluster),
      clients(world, cluster),
      seed_(seed) {}

Simulation::~Simulation() {
  world.trace.listen({});
  world.director.drop_tasks();
}

bool Simulation::await_writable(Duration bound) {
  const auto obstacle = [this] { return range_that_is_not(cluster.map(), takes_writes); };
  return await_none(world, obstacle, bound, "not every range takes writes");
}

std::optional<std::string> Simulation::unsettled() const {
  const ClusterMap* map = cluster.map();
  if (auto range =
          range_that_is_not(map, [](const Range& one) { return one.settled() && one.writable; })) {
    return range;
  }
  for (const Node* node : cluster.nodes()) {
    const auto is_idle = [map](actors::NodeId id) {
      const actors::NodeRecord* record = map->find(id);
      return record == nullptr
                 ? std::ranges::count(map->removed, id) == 0
                 : !record->up || record->resting || record->out || record->disk_failed;
    };
    if (node->stopping()) {
      return node->name() + " is still stopping";
    }
    if (node->running() && !node->paused() && std::ranges::any_of(node->ids(), is_idle)) {
      return fmt::format("{} runs, but the map does not have it at work", node->name());
    }
  }
  if (const unsigned voters = count_voters(*map); voters < voters_due(*map)) {
    return fmt::format("only {} managers vote", voters);
  }
  if (!map->settled() || admin.pending() > 0) {
    return admin.pending() > 0 ? "an operator's command has no answer" : "a node is still leaving";
  }
  return std::nullopt;
}

bool Simulation::await_settled(Duration bound) {
  return await_none(
      world, [this] { return unsettled(); }, bound, "the cluster did not settle");
}

bool Simulation::stays_unsettled() {
  const auto obstacle = [this] { return unsettled(); };
  return wait_out(world, obstacle, settling_bound).has_value();
}

bool Simulation::expect_equal_replicas() {
  // A write whose client gave up may still be on its way down a chain.
  return await_none(
      world, [this] { return difference_between_replicas(world, cluster); }, 5s,
      "the replicas did not agree");
}

History Simulation::complete(const History& requests, Duration bound, Route route) {
  constexpr int width = 8;
  const auto backlog = std::make_shared<Backlog>(Backlog{requests, {}, "no answer"});
  for (int i = 0; i < width; ++i) {
    work_off(world, clients, backlog, route);
  }
  if (!world.run_until([&] { return backlog->answers.size() == requests.size(); }, bound)) {
    world.fail(fmt::format("the cluster did not serve in time: {}", backlog->last_refusal));
  }
  return backlog->answers;
}

/// A wiped node comes back under a new id. Its old one is removed, as an operator would.
void Simulation::remove_ghosts() {
  const ClusterMap* map = cluster.map();
  if (map == nullptr || admin.pending() > 0) {
    return;
  }
  for (const auto& [id, record] : map->nodes) {
    const Node* node = cluster.named(record.profile.name);
    const bool succeeded =
        node != nullptr && node->id() != id && node->id() != actors::NodeId::none;
    if (succeeded && !record.leaving && check(*map, actors::command::Remove{id})) {
      return admin.submit(actors::command::Remove{id});
    }
  }
}

bool Simulation::heal_damage() {
  if (std::ranges::none_of(cluster.everyone(),
                           [](const auto& node) { return node->disk_counters().bit_flips > 0; })) {
    return true;
  }
  admin.verify([](const actors::Verification&) {});
  return await_settled();
}

void Simulation::read_every_key(Duration bound) {
  History reads;
  for (const std::string& key : clients.keys()) {
    reads.push_back({.kind = Request::Kind::get, .key = key});
  }
  // The native protocol carries any key.
  complete(reads, bound, {.protocol = Protocol::native});
}

/// The managers cannot tell that a back-end was wiped unless another has its name. They wait a
/// minute to hear what it holds, or for an operator if the other copies look old. One's minute may
/// begin only when another's has ended. The cluster's time to serve starts after that.
Duration Simulation::sit_out_wait_for_ghosts(Duration bound) {
  constexpr Duration wait = actors::holder_wait_min + 10s;
  Duration last_start = world.now() + wait;
  Duration start = world.now();
  std::set<actors::NodeId> ghosts;
  while (range_that_is_not(cluster.map(), takes_writes) && world.now() < start + bound &&
         !world.failure()) {
    const ClusterMap* map = cluster.map();
    const auto is_given_up = [map](actors::NodeId id) {
      return map != nullptr && map->find(id) != nullptr && map->find(id)->given_up;
    };
    if (std::erase_if(ghosts, is_given_up) != 0) {
      last_start = world.now() + wait;
    }
    for (const actors::NodeId id :
         map != nullptr ? awaited_backends(*map) : std::set<actors::NodeId>()) {
      if (cluster.with_id(id) != nullptr) {
        continue;
      }
      ghosts.insert(id);
      start = std::min(world.now(), last_start);
      if (start == last_start && admin.pending() == 0 &&
          !actors::Copies(*map).dispensable_backends().contains(id)) {
        admin.submit(actors::command::Remove{id, true});
      }
    }
    world.run_for(look_interval);
  }
  return start;
}

bool Simulation::expect_service(Duration bound) {
  constexpr std::size_t writes_max = 8;
  const Duration deadline = sit_out_wait_for_ghosts(bound) + bound;
  History writes;
  for (std::size_t i = 0; i < writes_max; ++i) {
    writes.push_back({.kind = Request::Kind::set, .key = fmt::format("probe{}", i), .value = "ok"});
  }
  if (const auto range = range_that_is_not(cluster.map(), takes_writes)) {
    world.fail(fmt::format("not every range takes writes within {:g} s: {}",
                           std::chrono::duration<double>(bound).count(), *range));
  }
  read_every_key(deadline - world.now());
  complete(writes, deadline - world.now());
  return !world.failure();
}

/// The copies since the first reading may have lost what that one found.
void Simulation::expect_settled_service() {
  read_every_key(serving_bound);
  for (Node* node : cluster.nodes([](const Node& one) { return one.spec().roles.frontend; })) {
    if (!node->leaving()) {
      complete({{.kind = Request::Kind::get, .key = "probe0"},
                {.kind = Request::Kind::set, .key = "probe1", .value = node->name()}},
               serving_bound, {node});
    }
  }
  clients.scan([this](const Result<>& scanned) {
    if (!scanned) {
      world.fail("a scan of the settled cluster failed: " + scanned.error().message);
    }
  });
  if (!clients.await_answers(settling_bound)) {
    world.fail("a scan of the settled cluster did not end");
  }
}

bool Simulation::recover() {
  world.note(TraceEvent::Kind::phase, World::outside, "faults end");
  const auto obstacle = [this] {
    remove_ghosts();
    return unsettled();
  };
  clients.shun_removed_frontends();
  const store::Lifetime recovering;
  keep_running(*this, recovering);
  HealthWatch watch(world, cluster, clients);
  if (!expect_service(serving_bound) ||
      !await_none(world, obstacle, settling_bound, "the cluster did not settle") ||
      !heal_damage()) {
    return false;
  }
  world.note(TraceEvent::Kind::phase, World::outside, "settled");
  expect_settled_service();
  return expect_equal_replicas();
}

Coverage Simulation::coverage() const {
  const FabricCounters& network = world.fabric.counters();
  Coverage coverage{{"network split", network.splits},
                    {"network packet_lost", network.losses},
                    {"network window_full", network.full_windows},
                    {"network refused", network.refusals},
                    {"network reset", network.resets}};
  for (std::size_t i = 0; i < world.branches.size(); ++i) {
    coverage[fmt::format("branch {}", actors::branch_names[i])] = world.branches[i];
  }
  for (const auto& node : cluster.everyone()) {
    const DiskCounters& disk = node->disk_counters();
    coverage["disk read_error"] += disk.read_errors;
    coverage["disk write_error"] += disk.write_errors;
    coverage["disk sync_error"] += disk.sync_errors;
    coverage["disk no_space"] += disk.no_space_errors;
    coverage["disk hung"] += disk.hung_operations;
    coverage["disk bit_flipped"] += disk.bit_flips;
    coverage["disk bit_flipped_in_run"] += node->run_flips();
    coverage["disk write_lost"] += disk.lost_sectors;
    coverage["disk file_torn"] += disk.torn_files;
    coverage["disk name_lost"] += disk.lost_names;
    coverage["store compaction"] += node->total_of(&store::EngineStats::compactions);
    coverage["store merge"] += node->total_of(&store::EngineStats::merges);
    coverage["store conversion"] += node->conversions();
    coverage["store destaged"] += node->total_of(&store::EngineStats::destaged);
    coverage["store promoted"] += node->total_of(&store::EngineStats::promoted);
  }
  coverage["request evicted"] =
      std::ranges::count(world.evictions, Request::Status::ok, &Request::status);
  coverage["request eviction_unanswered"] =
      std::ranges::count(world.evictions, Request::Status::unknown, &Request::status);
  clients.add_to(coverage);
  return coverage;
}

Report Simulation::finish() {
  std::optional<std::string> failure = world.failure();
  History history = clients.history();
  const Finding finding = check_linearizable(history);
  if (finding.verdict != Verdict::linearizable) {
    failure = describe(finding) + (failure ? "\nand " + *failure : "");
  }
  if (failure) {
    note_files(world, cluster);
  }
  return {.seed = seed_,
          .cluster = describe(world.blueprint),
          .failure = std::move(failure),
          .digest = world.fabric.digest(),
          .requests = clients.requests().size(),
          .tasks = world.scheduler.tasks_run(),
          .time = world.now(),
          .coverage = coverage(),
          .history = std::move(history)};
}

}  // namespace fawn::sim
