#include "sim/run/slow_takeover.hpp"

#include <algorithm>

namespace fawn::sim {
namespace {

using namespace std::chrono_literals;

/// A node that the ring wants in a range which it does not serve yet.
struct Heir {
  actors::NodeId id;
  store::Position position;
};

bool serves(const actors::Range& range, actors::NodeId node) {
  return std::ranges::count(range.serving(), node) != 0;
}

std::vector<Heir> heirs_of(const actors::ClusterMap* map) {
  std::vector<Heir> heirs;
  if (map == nullptr) {
    return heirs;
  }
  for (const actors::Range& range : map->ranges) {
    for (const actors::NodeId node : range.wanted) {
      if (!serves(range, node)) {
        heirs.push_back({node, range.arc.last});
      }
    }
  }
  return heirs;
}

void strike_an_heir(World& world, const Cluster& cluster) {
  std::vector<Heir> heirs;
  if (!world.run_until([&] { return !(heirs = heirs_of(cluster.map())).empty(); }, 2s)) {
    return;
  }
  const Heir heir = world.random.pick(heirs);
  Node* node = cluster.with_id(heir.id);
  if (node == nullptr) {
    return;
  }
  // Long enough for the map to change meanwhile, and too short to count as a hung disk.
  const Duration sync = world.random.spread(20ms, 100ms);
  node->disk().behaviour().sync_latency = sync;
  node->disk().behaviour().latency = world.random.up_to(sync / 4);
  world.run_until(
      [&] {
        const actors::ClusterMap* map = cluster.map();
        const actors::Range* range =
            map != nullptr ? actors::range_at(map->ranges, heir.position) : nullptr;
        return range != nullptr && serves(*range, heir.id);
      },
      Simulation::serving_bound);
  world.run_for(world.random.up_to(sync / 2));
  world.note(TraceEvent::Kind::fault, node->machine(), "goes down as it takes over");
  world.blueprint.host.store.sync ? node->cut_power() : node->kill();
}

}  // namespace

void take_over_with_a_slow_disk(Simulation& simulation) {
  World& world = simulation.world;
  world.note(TraceEvent::Kind::phase, World::outside, "a takeover with a slow disk");
  Node& visitor = simulation.cluster.add({"visitor", {false, false, true}}, Node::Entry::join);
  // An old node has noted that it dropped the range, so there only the new stamp shows a copy.
  if (world.random.chance(0.8)) {
    world.run_until([&] { return !heirs_of(simulation.cluster.map()).empty(); }, 2s);
    if (!simulation.await_settled()) {
      return;
    }
    simulation.admin.remove(visitor);
  }
  strike_an_heir(world, simulation.cluster);
}

}  // namespace fawn::sim
