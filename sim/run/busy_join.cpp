#include "sim/run/busy_join.hpp"

#include <fmt/format.h>

#include "sim/cluster/damage.hpp"

namespace fawn::sim {
namespace {

/// Sets some keys, and damages each on its tail, which a newcomer asks first. Yields those keys.
std::vector<std::string> damage_one_source(Simulation& simulation) {
  History sets;
  for (int i = 0; i < 8; ++i) {
    sets.push_back({.kind = Request::Kind::set, .key = fmt::format("scarred{}x", i), .value = "v"});
  }
  simulation.complete(sets, Simulation::serving_bound);
  simulation.expect_equal_replicas();
  std::vector<std::string> keys;
  for (const Request& set : sets) {
    const actors::Range* range = simulation.cluster.range_of(set.key);
    Node* tail = range != nullptr && range->serving().size() > 1
                     ? simulation.cluster.with_id(range->serving().back())
                     : nullptr;
    if (tail != nullptr && tail->spec().lodgers == 0 &&
        damage_record(tail->disk(), set.key, RecordPart::value)) {
      keys.push_back(set.key);
    }
  }
  return keys;
}

/// A later verification would heal them, but the sound source may be gone by then.
void expect_sound(World& world, const Node& newcomer, const std::vector<std::string>& keys) {
  for (const std::string& key : keys) {
    const auto engine = newcomer.store_of(key);
    if (!engine) {
      return;
    }
    const auto status = std::make_shared<std::optional<store::Found::Status>>();
    const store::Lookup lookup{store::position_of(key), key};
    engine->get({&lookup, 1},
                [status](std::span<const store::Found> found) { *status = found[0].status; });
    world.run_until([&] { return status->has_value(); }, Simulation::serving_bound);
    if (*status == store::Found::Status::damaged) {
      world.fail(fmt::format("the newcomer has copied the damaged record of \"{}\"", key));
    }
  }
}

}  // namespace

void join_under_overwrites(Simulation& simulation) {
  constexpr unsigned keys_max = 150;
  World& world = simulation.world;
  const Cluster& cluster = simulation.cluster;
  world.note(TraceEvent::Kind::phase, World::outside, "a join under overwrites");
  // A damaged record never moves to a cold tier, and a seed's index may have room for only one key.
  const bool has_one_tier = world.blueprint.host.store.tiering.flash_bytes == 0;
  const std::vector<std::string> damaged = world.random.chance(0.5) && has_one_tier
                                               ? damage_one_source(simulation)
                                               : std::vector<std::string>();
  const Node& newcomer = simulation.cluster.add({"last", {false, false, true}}, Node::Entry::join);
  world.run_until([&] { return newcomer.id() != actors::NodeId::none; }, Simulation::serving_bound);

  // About as long as a step of a copy, or a change of the map, takes here.
  const Duration step = 2 * world.blueprint.network.latency + world.blueprint.disk.sync_latency +
                        world.blueprint.cpu_wait;
  const auto is_joining = [&] { return cluster.map() != nullptr && !cluster.map()->settled(); };
  for (unsigned i = 0; i < keys_max && is_joining() && !world.failure(); ++i) {
    Request set{.kind = Request::Kind::set, .key = fmt::format("raced{}x", i), .value = "first"};
    simulation.clients.send(set);
    set.value = "second";
    world.director.after(world.random.up_to(10 * step),
                         [&simulation, set] { simulation.clients.send(set); });
    world.run_for(world.random.up_to(step / 2));
  }
  world.run_for(10 * step);
  if (!damaged.empty() && simulation.await_settled()) {
    expect_sound(world, newcomer, damaged);
  }
}

}  // namespace fawn::sim
