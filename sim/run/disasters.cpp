#include "sim/run/disasters.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <optional>

#include "actors/manager/copies.hpp"
#include "actors/manager/decide.hpp"
#include "sim/cluster/damage.hpp"
#include "sim/cluster/twin.hpp"
#include "sim/disk_copy.hpp"
#include "sim/run/full_disks.hpp"

namespace fawn::sim {
namespace {

using namespace std::chrono_literals;
using actors::ClusterMap;
using actors::NodeId;

bool is_among(const Nodes& nodes, const Node& node) {
  return std::ranges::count(nodes, &node) != 0;
}

bool is_backend(const Node& node) {
  return node.spec().roles.backend;
}

bool votes(const ClusterMap& map, const Node& node) {
  const actors::NodeRecord* record = map.find(node.id());
  return record != nullptr && record->voter;
}

/// Each public function is one disaster. It yields false, with nothing done, if it does not suit
/// the cluster.
class Disasters {
public:
  Disasters(Simulation& simulation, const WorkloadShape& shape)
      : simulation_(simulation),
        world_(simulation.world),
        cluster_(simulation.cluster),
        random_(world_.random),
        shape_(shape) {}

  /// A back-end goes down, and the rest of its chains after it for good. It has missed no write.
  bool lose_the_last_holders() {
    if (world_.blueprint.settings.evicts) {
      return false;  // It would miss the evictions that make room for its ranges.
    }
    const ClusterMap& map = *cluster_.map();
    Node* survivor = any_spare_holder();
    Nodes lost;
    const auto is_left = [&](const Node& node) { return !is_among(lost, node); };
    for (Node* node : shuffled(cluster_.nodes(is_backend))) {
      if (survivor == nullptr || node == survivor || node->spec().lodgers != 0) {
        continue;
      }
      lost.push_back(node);
      // Any manager may get a vote in the meantime.
      const auto managers =
          std::ranges::count_if(lost, [](Node* one) { return one->spec().roles.manager; });
      if (!is_held_by(is_left) || 2 * managers >= count_voters(map)) {
        lost.pop_back();
      }
    }
    if (lost.empty()) {
      return false;
    }
    start_traffic();
    wait_up_to(300ms);
    end_traffic();
    survivor->kill();
    wait_up_to(4s);
    std::vector<NodeId> ids;
    for (Node* node : lost) {
      ids.push_back(node->id());
      node->destroy();
    }
    // Without its vote the managers could not remove anyone.
    if (survivor->spec().roles.manager || random_.chance(0.7)) {
      wait_up_to(2s);
      survivor->start();
    }
    for (const Node* node : lost) {
      add_newcomer(node->spec());
    }
    start_traffic();
    wait_up_to(2s);
    for (std::size_t i = 0; i < lost.size(); ++i) {
      remove_by_force(*lost[i], ids[i]);
    }
    return true;
  }

  /// One voter misses some changes, the others are wiped, and it takes over.
  bool lose_the_managers() {
    const Nodes voters =
        shuffled(cluster_.nodes([&](const Node& node) { return votes(*cluster_.map(), node); }));
    if (voters.size() < 3) {
      return false;
    }
    Node& survivor = *voters.front();
    const actors::Epoch flushed = cluster_.map()->flushed;
    start_traffic();
    survivor.kill();
    change_the_cluster(survivor);
    const Nodes lost = cluster_.nodes(
        [&](const Node& node) { return &node != &survivor && node.spec().roles.manager; });
    // A flush_all is kept by the nodes that were up to hear of it, so one of those must be left.
    const auto has_flushed = [&] { return !cluster_.map() || cluster_.map()->flushed != flushed; };
    const auto is_witness = [&](const Node& node) {
      return !node.spec().roles.manager && node.host() != nullptr && !node.leaving();
    };
    if (has_flushed()) {
      workload_.reset();
      world_.run_for(2 * world_.blueprint.host.request_timeout);
    }
    // Time stands still from here until they are gone.
    if (cluster_.map() == nullptr || (has_flushed() && cluster_.nodes(is_witness).empty()) ||
        !is_held_by([&](const Node& node) { return !is_among(lost, node); })) {
      return true;
    }
    std::ranges::for_each(lost, &Node::wipe);
    wait_up_to(1s);
    survivor.start(true);
    wait_up_to(2s);
    cluster_.end_faults();
    remove_departed_backends();
    return true;
  }

  /// A node's disk is put back as it was a while ago, and that node starts first.
  bool restore_an_old_copy() {
    Node* node = any_spare_holder();
    if (node == nullptr) {
      return false;
    }
    start_traffic();
    wait_up_to(500ms);
    const DiskCopy copy(node->disk());
    wait_up_to(500ms);
    if (random_.chance(0.3)) {
      change_the_cluster(*node);
    }
    if (cluster_.map() == nullptr || !is_spare(*node)) {
      return true;
    }
    if (random_.chance(0.8)) {
      end_all();
    } else {
      node->kill();
    }
    world_.note(TraceEvent::Kind::fault, node->machine(), "an old copy of its disk is put back");
    copy.put_on(node->disk());
    start_all(*node);
    remove_departed_backends();
    return true;
  }

  bool start_a_twin() {
    Node& original = *random_.pick(cluster_.nodes());
    if (original.host() == nullptr || original.leaving()) {
      return false;
    }
    start_traffic();
    wait_up_to(300ms);
    const Twin twin(world_, original);
    if (!world_.run_until([&] { return twin.refusal().has_value(); }, 5s) ||
        twin.refusal()->code != ErrorCode::already_exists) {
      world_.fail(fmt::format("a copy of {} was not refused as one", original.name()));
    }
    return true;
  }

  /// Every node goes down with writes on their way, and one comes back first with its last damaged.
  bool damage_a_write_in_flight() {
    Node* node = any_spare_holder();
    if (node == nullptr) {
      return false;
    }
    History sets;
    std::set<std::string> keys;
    for (int i = 0; i < 8; ++i) {
      sets.push_back(
          {.kind = Request::Kind::set, .key = fmt::format("twice{}x", i), .value = "v1"});
      keys.insert(sets.back().key);
    }
    simulation_.complete(sets, Simulation::serving_bound);
    start_traffic();
    wait_up_to(300ms);
    if (random_.chance(0.7)) {
      cluster_.separate({node}, cluster_.nodes([&](const Node& other) {
        return is_backend(other) && random_.chance(0.7);
      }));
    }
    for (int i = 0; i < 4; ++i) {
      workload_->burst();
    }
    for (Request& set : sets) {
      set.value = "v2";
      simulation_.clients.send(set);
    }
    world_.run_for(random_.spread(200us, 50ms));
    if (cluster_.map() == nullptr || !is_spare(*node)) {
      return true;
    }
    end_all();
    world_.fabric.heal();
    for (int i = 0; i < 8; ++i) {
      keys.insert(workload_->any_key());
    }
    for (const std::string& key : keys) {
      damage_record(node->disk(), key, RecordPart::value);
    }
    start_all(*node);
    return true;
  }

  /// Every back-end loses a record whose key its log no longer shows, each a different one. No copy
  /// is whole then, but together they are, so accepting the loss must cost nothing.
  bool damage_every_holder() {
    const Nodes backends = cluster_.nodes(is_backend);
    const auto is_sole = [this](const Node* node) { return !is_spare(*node); };
    if (backends.empty() || std::ranges::any_of(backends, is_sole)) {
      return false;
    }
    if (world_.blueprint.settings.evicts) {
      return false;  // Accepting the loss of an eviction's record brings its key back.
    }
    History sets;
    for (std::size_t i = 0; i < 4 * backends.size(); ++i) {
      sets.push_back({.kind = Request::Kind::set, .key = fmt::format("spare{}x", i), .value = "v"});
      simulation_.complete({sets.back()}, Simulation::serving_bound);
    }
    // What a log has lost at its very end looks like a write that never finished.
    simulation_.complete(Workload::load(random_, 100, 4 * backends.size(), 0),
                         Simulation::serving_bound);
    world_.run_for(1s);
    end_all();
    for (std::size_t i = 0; i < backends.size(); ++i) {
      for (std::size_t key = i; key < sets.size(); key += backends.size()) {
        if (damage_record(backends[i]->disk(), sets[key].key, RecordPart::head)) {
          break;
        }
      }
    }
    start_all(*random_.pick(backends));
    const auto has_lost_range = [this] {
      const ClusterMap* map = cluster_.map();
      return map != nullptr && awaited_backends(*map).empty() &&
             std::ranges::any_of(map->ranges, [](auto& range) { return range.holders.empty(); });
    };
    for (int round = 0; round < 5 && world_.run_until(has_lost_range, 5s); ++round) {
      wait_up_to(2s);
      simulation_.admin.submit(actors::command::AcceptLoss{});
      world_.run_until([this] { return simulation_.admin.pending() == 0; }, 10s);
    }
    return true;
  }

  bool fill_the_disks() {
    Nodes nodes = shuffled(cluster_.nodes([](const Node& node) {
      return (is_backend(node) || node.spec().lodgers != 0) && !node.leaving();
    }));
    if (nodes.empty() || world_.blueprint.settings.evicts) {
      return false;
    }
    nodes.resize(random_.chance(0.5) ? nodes.size() : random_.between(1, nodes.size()));
    FullDisks(simulation_, std::move(nodes)).run();
    return true;
  }

  bool fill_a_disk_and_fall_behind() {
    const actors::Range& widest = *std::ranges::max_element(
        cluster_.map()->ranges, {},
        [](const auto& range) { return range.arc.last - range.arc.first; });
    Node* node = cluster_.with_id(random_.pick(widest.replicas).node);
    if (node == nullptr || widest.replicas.size() < 2 || world_.blueprint.settings.evicts ||
        cluster_.backends() <= cluster_.map()->settings.quorum()) {
      return false;
    }
    FullDisks(simulation_, {node}).run_while_away(widest.arc);
    return true;
  }

private:
  void start_traffic() {
    workload_.emplace(world_, simulation_.clients, shape_);
    workload_->start(random_.one_of({20.0, 100.0}));
    workload_->burst();
  }

  /// Returns once nothing is in flight, so that no later write can be missed.
  void end_traffic() {
    workload_.reset();
    simulation_.clients.await_answers();
    // A write whose client has given up may still be retried inside the cluster.
    simulation_.expect_equal_replicas();
    world_.run_for(world_.blueprint.host.request_timeout);
  }

  void wait_up_to(Duration most) { world_.run_for(random_.spread(most / 100, most)); }

  /// Something that changes the map.
  void change_the_cluster(const Node& spared) {
    const Nodes others = cluster_.nodes([&](const Node& node) {
      return &node != &spared && is_backend(node) && !node.spec().roles.manager;
    });
    const std::uint64_t change = random_.below(others.empty() ? 3 : 5);
    if (change < 2) {
      add_newcomer({.roles = {false, false, true}});
    } else if (change == 2) {
      simulation_.clients.send({.kind = Request::Kind::flush});
    } else if (Node& other = *random_.pick(others); change == 3) {
      other.kill();
    } else if (cluster_.map() != nullptr &&
               check(*cluster_.map(), actors::command::Remove{other.id()})) {
      simulation_.admin.remove(other);
      world_.run_until([this] { return simulation_.admin.pending() == 0; }, 10s);
    }
    world_.run_for(random_.spread(300ms, 4s));
    // So that every range has news.
    for (const Request& set : Workload::load(random_, 200, 24, 0)) {
      simulation_.clients.send(set);
    }
    wait_up_to(300ms);
  }

  void add_newcomer(NodeSpec spec) {
    spec.name = fmt::format("late{}", ++newcomers_);
    cluster_.add(std::move(spec), Node::Entry::join);
  }

  /// Ends every process, by a power cut if the durability allows for one.
  void end_all() {
    const bool power = world_.blueprint.host.store.sync && random_.chance(0.5);
    for (Node* node : cluster_.nodes()) {
      power ? node->cut_power() : node->kill();
    }
  }

  /// Starts `first`, and the others some time later in any order.
  void start_all(Node& first) {
    first.start();
    for (Node* node : shuffled(cluster_.nodes([](const Node& one) { return !is_backend(one); }))) {
      node->start();
    }
    for (Node* node : shuffled(cluster_.nodes())) {
      wait_up_to(2s);
      node->start();
    }
  }

  /// An old map may still have a back-end that has left since, which the status then names.
  void remove_departed_backends() {
    const auto departed = [this]() -> std::optional<NodeId> {
      const ClusterMap* map = cluster_.map();
      for (const NodeId id : map != nullptr ? awaited_backends(*map) : std::set<NodeId>()) {
        if (const Node* node = cluster_.with_id(id); node != nullptr && node->leaving()) {
          return id;
        }
      }
      return std::nullopt;
    };
    const auto has_left = [](const auto& node) { return node->leaving(); };
    const Duration deadline = world_.now() + Simulation::serving_bound;
    while (std::ranges::any_of(cluster_.everyone(), has_left) && world_.now() < deadline &&
           world_.run_until([&] { return departed().has_value(); }, 3s) && !world_.failure()) {
      const NodeId id = *departed();
      // One that is still being drained comes back by itself.
      Node& node = *cluster_.with_id(id);
      node.retired() || node.id() != id ? remove_by_force(node, id) : world_.run_for(100ms);
    }
  }

  /// The managers refuse while a newcomer has yet to come, so the operator tries again.
  void remove_by_force(Node& node, NodeId id) {
    node.mark_leaving();
    const auto is_done = std::make_shared<bool>(false);
    const auto refusal = std::make_shared<std::string>("no answer");
    for (const Duration deadline = world_.now() + Simulation::serving_bound; !*is_done;) {
      // Only a node that the managers know to be down gives up its place at once.
      const ClusterMap* map = cluster_.map();
      const actors::NodeRecord* record = map != nullptr ? map->find(id) : nullptr;
      if (simulation_.admin.pending() == 0 && map != nullptr &&
          (record == nullptr || !record->up)) {
        simulation_.admin.submit(actors::command::Remove{id, true},
                                 [is_done, refusal](const Result<>& removed) {
                                   *is_done = removed.ok();
                                   *refusal = removed ? "" : removed.error().message;
                                 });
      }
      world_.run_for(100ms);
      if (world_.failure() || world_.now() > deadline) {
        return world_.fail(fmt::format("{} cannot be removed: {}", node.name(), *refusal));
      }
    }
  }

  Nodes shuffled(Nodes nodes) {
    for (std::size_t i = nodes.size(); i > 1; --i) {
      std::swap(nodes[i - 1], nodes[random_.below(i)]);
    }
    return nodes;
  }

  /// Whether every range has a holder that passes `test`.
  bool is_held_by(const std::function<bool(const Node&)>& test) const {
    return std::ranges::all_of(cluster_.map()->ranges, [&](const actors::Range& range) {
      return std::ranges::any_of(range.holders, [&](NodeId id) {
        const Node* node = cluster_.with_id(id);
        return node != nullptr && test(*node);
      });
    });
  }

  /// Whether it holds no range alone.
  bool is_spare(const Node& node) const {
    return is_held_by([&](const Node& other) { return &other != &node; });
  }

  /// A back-end that holds no range alone, or null.
  Node* any_spare_holder() {
    const Nodes spare = cluster_.nodes([&](const Node& node) {
      return is_backend(node) && node.host() != nullptr && !node.leaving() && is_spare(node);
    });
    return spare.empty() ? nullptr : random_.pick(spare);
  }

  Simulation& simulation_;
  World& world_;
  Cluster& cluster_;
  Random& random_;
  WorkloadShape shape_;
  std::optional<Workload> workload_;
  unsigned newcomers_ = 0;
};

struct DisasterKind {
  std::string_view name;
  bool (Disasters::*cause)();
};

constexpr DisasterKind disaster_kinds[] = {
    {"forced_removal", &Disasters::lose_the_last_holders},
    {"manager_recovery", &Disasters::lose_the_managers},
    {"old_snapshot", &Disasters::restore_an_old_copy},
    {"clone", &Disasters::start_a_twin},
    {"damaged_write_in_flight", &Disasters::damage_a_write_in_flight},
    {"disks_stay_full", &Disasters::fill_the_disks},
    {"full_node_behind", &Disasters::fill_a_disk_and_fall_behind},
    {"accepted_loss", &Disasters::damage_every_holder},
};

}  // namespace

std::string_view strike_with_disaster(Simulation& simulation, const WorkloadShape& shape) {
  constexpr std::size_t kinds = std::size(disaster_kinds);
  World& world = simulation.world;
  Disasters disasters(simulation, shape);
  const std::size_t first = world.random.below(kinds);
  for (std::size_t i = 0; i < kinds && simulation.cluster.map() != nullptr; ++i) {
    const DisasterKind& kind = disaster_kinds[(first + i) % kinds];
    world.note(TraceEvent::Kind::phase, World::outside, fmt::format("disaster {}?", kind.name));
    if ((disasters.*kind.cause)()) {
      return kind.name;
    }
  }
  return {};
}

void add_disasters_to(Coverage& coverage, std::string_view struck) {
  for (const DisasterKind& kind : disaster_kinds) {
    coverage[fmt::format("disaster {}", kind.name)] = kind.name == struck ? 1 : 0;
  }
}

}  // namespace fawn::sim
