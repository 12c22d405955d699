#include "sim/run/endings.hpp"

#include <fmt/format.h>

#include "sim/cluster/holdings.hpp"

namespace fawn::sim {

void lose_a_node_gently(Simulation& simulation) {
  World& world = simulation.world;
  const Cluster& cluster = simulation.cluster;
  const Node* leader = cluster.leader();
  const auto record_of = [&](const Node& one) {
    return cluster.map() != nullptr ? cluster.map()->find(one.id()) : nullptr;
  };
  const auto has_left = [&](const Node& one) {
    return one.leaving() && cluster.map() != nullptr && record_of(one) == nullptr;
  };
  const Nodes others = cluster.nodes(
      [&](const Node& one) { return &one != leader && one.host() != nullptr && !has_left(one); });
  if (leader == nullptr || others.empty()) {
    return;
  }
  Node& node = *world.side_random.pick(others);
  const auto is_down = [&] {
    const actors::NodeRecord* record = record_of(node);
    return has_left(node) || (record != nullptr && !record->up);
  };
  if (world.side_random.chance(0.5) && node.stall_a_thread()) {
    world.note(TraceEvent::Kind::fault, node.machine(), "a thread stalls");
    if (!world.run_until(is_down, Simulation::serving_bound)) {
      world.fail(node.name() + " counts as up although a thread has stalled");
    }
    return;
  }
  world.note(TraceEvent::Kind::fault, node.machine(), "is told to stop");
  node.stop();
  bool was_down = false;
  world.run_until(
      [&] {
        was_down = was_down || (node.running() && is_down());
        return !node.running();
      },
      Simulation::serving_bound);
  if (node.running() || !was_down) {
    world.fail(node.name() + " has not handed its work over and exited");
  }
}

void flush_past_a_stalled_thread(Simulation& simulation) {
  using namespace std::chrono_literals;
  constexpr int keys = 12;
  World& world = simulation.world;
  const Nodes sharded = simulation.cluster.nodes([](const Node& one) {
    return one.spec().roles.frontend && one.shards() > 1 && one.host() != nullptr;
  });
  if (sharded.empty()) {
    return;
  }
  Node& node = *world.side_random.pick(sharded);
  History sets;
  for (int i = 0; i < keys; ++i) {
    sets.push_back({.kind = Request::Kind::set, .key = fmt::format("flushed{}", i), .value = "v"});
  }
  const auto read_all = [&] {
    for (const Request& set : sets) {
      simulation.clients.send({.kind = Request::Kind::get, .key = set.key},
                              {&node, Protocol::text});
    }
  };
  simulation.complete(sets, Simulation::serving_bound);
  read_all();
  simulation.clients.await_answers();
  node.stall_a_thread();
  world.note(TraceEvent::Kind::fault, node.machine(), "a thread stalls during a flush_all");
  const auto is_answered = std::make_shared<bool>(false);
  simulation.clients.send({.kind = Request::Kind::flush}, {.shunned = &node},
                          [is_answered](const Request& /*answer*/) { *is_answered = true; });
  world.run_until([&] { return *is_answered; }, 100ms);
  read_all();
  world.run_for(10ms);
  node.resume();
  simulation.clients.await_answers();
}

void expect_copies_apart(Simulation& simulation) {
  const Cluster& cluster = simulation.cluster;
  const actors::ClusterMap* map = cluster.map();
  if (map == nullptr || !map->settled()) {
    return;
  }
  std::set<const Node*> machines;
  for (const auto& [id, record] : map->nodes) {
    if (!record.tokens.empty() && !record.leaving && !record.out) {
      machines.insert(cluster.with_id(id));
    }
  }
  for (const actors::Range& range : map->ranges) {
    std::set<const Node*> used;
    for (const actors::NodeId id : range.wanted) {
      used.insert(cluster.with_id(id));
    }
    if (used.size() < std::min(machines.size(), range.wanted.size())) {
      simulation.world.fail("two copies share a machine while another is free: " +
                            describe_range(*map, range));
    }
  }
}

}  // namespace fawn::sim
