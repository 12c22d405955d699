#include "sim/run/seeded_run.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "sim/run/busy_join.hpp"
#include "sim/run/cache_churn.hpp"
#include "sim/run/disasters.hpp"
#include "sim/run/endings.hpp"
#include "sim/run/key_count.hpp"
#include "sim/run/nemesis.hpp"
#include "sim/run/slow_takeover.hpp"

namespace fawn::sim {
namespace {

using namespace std::chrono_literals;
using actors::Milliseconds;

/// What the leases allow for.
constexpr double drift_max = 0.05;
constexpr double disaster_chance = 0.5;
constexpr double busy_join_chance = 0.15;
/// Of the other seeds with one replica, where no second copy hides a loss, and of the rest.
constexpr double lone_takeover_chance = 0.4;
constexpr double takeover_chance = 0.04;
constexpr double departure_chance = 0.1;
constexpr double stalled_flush_chance = 0.2;
constexpr double old_format_chance = 1.0 / 3;
// These two are of the seeds with one tier.
constexpr double budgets_chance = 0.4;
constexpr double eviction_chance = 0.12;
constexpr double long_run_chance = 1.0 / 50;
constexpr unsigned long_run_stretch = 100;

/// Each role either shares the back-ends' machines or has its own.
std::vector<NodeSpec> draw_nodes(Random& random, unsigned backends) {
  std::vector<NodeSpec> nodes(backends, {.roles = {false, false, true}});
  const unsigned zones = random.one_of({0U, 0U, 0U, 2U, 3U});
  const bool weighted = random.chance(0.2);
  for (unsigned i = 0; i < backends; ++i) {
    nodes[i].zone = zones == 0 ? "" : fmt::format("zone{}", i % zones);
    nodes[i].weight = weighted ? random.one_of({0.5, 1.0, 2.0}) : 1;
  }
  const auto assign = [&](bool actors::Roles::*role, unsigned count) {
    const std::size_t first = random.chance(0.7) ? random.below(nodes.size()) : nodes.size();
    const std::size_t ring =
        first < nodes.size() ? std::max<std::size_t>(nodes.size(), count) : nodes.size() + count;
    nodes.resize(ring, {.roles = {false, false, false}});
    for (std::size_t i = 0; i < count; ++i) {
      nodes[(first + i) % ring].roles.*role = true;
    }
  };
  assign(&actors::Roles::manager, random.one_of({1U, 1U, 1U, 3U, 3U, 3U, 3U, 5U}));
  assign(&actors::Roles::frontend, random.one_of({1U, 2U, 2U, 3U}));
  std::stable_partition(nodes.begin(), nodes.end(),
                        [](const NodeSpec& node) { return node.roles.manager; });
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    const actors::Roles& roles = nodes[i].roles;
    nodes[i].name = fmt::format("{}{}{}{}", roles.manager ? "m" : "", roles.frontend ? "f" : "",
                                roles.backend ? "b" : "", i + 1);
  }
  return nodes;
}

actors::Settings draw_settings(Random& random, unsigned backends) {
  actors::Settings settings;
  settings.replicas = std::min(backends, random.one_of({1U, 2U, 2U, 3U, 3U, 3U, 3U, 4U}));
  settings.min_replicas = random.chance(0.3) ? random.between(1, settings.replicas) : 0;
  settings.vids = random.one_of({1U, 1U, 1U, 2U, 3U});
  settings.heartbeat_misses = random.between(3, 5);
  // The longest outlasts the time that it takes to miss its holder.
  settings.lease = random.one_of<Milliseconds>({300ms, 400ms, 800ms, 2s});
  settings.grace = random.one_of<Milliseconds>({500ms, 1s, 3s, 60s});
  return settings;
}

/// Small enough that back-pressure, compaction and copies in many steps happen all the time.
actors::HostOptions draw_host(Random& random) {
  actors::HostOptions host;
  host.store.sync = random.chance(0.9);
  host.store.direct_reads = random.chance(0.2);
  host.store.segment_bytes = random.one_of({4096, 4096, 8192, 32768});
  // What a write takes beside its record does not shrink with the segments.
  host.store.reserve_pieces = 12;
  host.cache_bytes = random.one_of({0, 0, 2048, 1 << 20, 1 << 20});
  host.request_timeout = random.one_of<Milliseconds>({300ms, 1s, 2s, 2s});
  host.disk_timeout = random.one_of<Milliseconds>({700ms, 1500ms});
  host.scrub_interval = random.one_of<Milliseconds>({2s, 24h, 24h});

  actors::Limits& limits = host.limits;
  const auto shrink = [&](std::size_t& limit, unsigned least, unsigned most) {
    limit = random.chance(0.5) ? random.between(least, most) : limit;
  };
  shrink(limits.calls, 4, 16);
  shrink(limits.call_bytes, 2048, 8192);
  shrink(limits.batch_calls, 1, 4);
  shrink(limits.batch_bytes, 128, 2048);
  shrink(limits.answer_bytes, 1024, 8192);
  shrink(limits.waiting_bytes, 512, 4096);
  shrink(limits.receipts_bytes, 256, 4096);
  shrink(limits.receipt_value_bytes, 64, 256);
  shrink(limits.window_bytes, 128, 2048);
  shrink(limits.link_bytes, 32 << 10, 64 << 10);
  shrink(limits.slice_entries, 2, 16);
  shrink(limits.fetch_bytes, 64, 1024);
  limits.commands_per_snapshot = random.one_of({4U, 16U, 256U});
  return host;
}

/// A run writes little, so it is the size of the index that sends its keys to the cold tier.
store::Tiering draw_tiering(Random random) {
  if (!random.chance(0.3)) {
    return {};
  }
  return {.flash_bytes = random.one_of({144U << 10, 336U << 10}),
          .index_bytes = random.one_of({8U, 8U, 64U, 256U}),
          .cache_bytes = random.one_of({0U, 0U, 8192U})};
}

/// Budgets, eviction and the format. A cache holds about a hundred keys, so its values are small.
void draw_stores(Random random, Blueprint& blueprint, WorkloadShape& shape, bool is_long) {
  if (random.chance(old_format_chance)) {
    blueprint.format_lift_chance = random.one_of({0.3, 1.0, 1.0});
  }
  if (blueprint.tiered) {
    return;
  }
  store::EngineOptions& store = blueprint.host.store;
  if (random.chance(budgets_chance)) {
    store.tiering.index_bytes = random.one_of({8U, 64U, 256U, 4096U});
    store.tiering.flash_bytes = random.one_of({0ULL, 4ULL << 30});
  }
  if (random.chance(eviction_chance) && !is_long && shape.large_bytes <= 16 << 10) {
    blueprint.settings.evicts = true;
    store.tiering.flash_bytes = CacheChurn::flash_bytes;
    // With the larger reserve a store fills before its writers reach their mark.
    store.segment_bytes = 16384;
    store.reserve_pieces = random.one_of({3, 3, 10});
    blueprint.network.window_bytes = 256 << 10;
    shape.large_bytes = std::min(shape.large_bytes, 4U << 10);
  }
  if (random.chance(0.05)) {
    blueprint.settings.copy_bytes_per_second = 1 << 20;
  }
}

void draw_shards(Random random, Blueprint& blueprint) {
  blueprint.shards = random.one_of({1U, 1U, 2U, 2U, 3U, Blueprint::drawn_shards_max});
  blueprint.reshard_chance = random.one_of({0.0, 0.0, 0.3});
  blueprint.host.restripes = random.chance(0.2);
  actors::Limits& limits = blueprint.host.limits;
  limits.restriped_bytes = random.chance(0.3) ? 8 << 10 : limits.restriped_bytes;
  limits.shard_bytes = random.chance(0.3) ? limits.link_bytes : limits.shard_bytes;
  // A back-end has no more stores than it has room for.
  if (blueprint.settings.evicts && random.chance(0.5)) {
    blueprint.host.store.tiering.flash_bytes *= 2;
  }
}

WorkloadShape draw_shape(Random& random) {
  // The last is past what shares a batch with other values.
  const unsigned large_bytes = random.one_of({0U, 0U, 0U, 0U, 4U << 10, 16U << 10, 100U << 10});
  return {.keys = random.between(1, 10),
          .padding_bytes = random.one_of({0U, 200U, 800U}),
          .reads = random.one_of({0.3, 0.5, 0.7}),
          .expiry = random.chance(0.25),
          .large_bytes = random.chance(0.02) ? 1000U << 10 : large_bytes,
          .scans = random.one_of({0.0, 0.02, 0.1})};
}

Blueprint draw_blueprint(Random& random, const RunOptions& options) {
  const unsigned drawn_backends = random.one_of({1U, 2U, 3U, 3U, 3U, 4U, 4U, 4U, 5U, 6U});
  const unsigned backends = options.backends.value_or(drawn_backends);
  const unsigned lodgers = random.chance(0.12) ? random.between(1, std::min(backends, 3U)) : 0;
  Blueprint blueprint{.nodes = draw_nodes(random, backends - lodgers),
                      .settings = draw_settings(random, backends),
                      .host = draw_host(random)};
  blueprint.nodes.front().lodgers = lodgers;
  blueprint.disk.latency = random.spread(20us, 500us);
  blueprint.disk.sync_latency = random.spread(100us, 5ms);
  blueprint.network.latency = random.spread(30us, 2ms);
  blueprint.network.splits = random.one_of({0.0, 0.02, 0.2});
  blueprint.network.window_bytes = random.one_of({1 << 10, 8 << 10, 256 << 10});
  blueprint.cpu_wait = random.spread(5us, 500us);
  blueprint.drift = random.one_of({0.0, drift_max});
  return blueprint;
}

/// The faults alone restart too few back-ends for many stores to convert while they strike.
void restart_to_convert(Simulation& simulation, const store::Lifetime& lifetime, Duration span) {
  World& world = simulation.world;
  for (Node* node : simulation.cluster.nodes(&Node::keeps_format)) {
    if (node->spec().backends() == 0 || !world.side_random.chance(0.3)) {
      continue;
    }
    world.director.after(world.side_random.up_to(span), lifetime.guard([&world, node] {
      if (node->keeps_format() && node->running() && !node->paused()) {
        world.note(TraceEvent::Kind::fault, node->machine(), "restarts without keep-format");
        node->lift_format();
        node->kill();
        node->start();
      }
    }));
  }
}

}  // namespace

Report run_seed(actors::ActorSystem& actors, Trace& trace, std::uint64_t seed,
                const RunOptions& options) {
  Random random(seed);
  const unsigned stretch =
      random.chance(long_run_chance) && !options.requests ? long_run_stretch : 1;
  WorkloadShape shape = draw_shape(random);
  // A scan is a read of every key, and a long run has many keys.
  shape.scans /= stretch > 1 ? 10 : 1;
  Blueprint blueprint = draw_blueprint(random, options);
  blueprint.host.store.tiering = draw_tiering(Random(~seed));
  blueprint.tiered = blueprint.host.store.tiering.flash_bytes != 0;
  draw_stores(Random(mix(~seed)), blueprint, shape, stretch > 1);
  draw_shards(Random(mix(mix(~seed))), blueprint);
  // A value must be able to cross the network well within a request's time.
  blueprint.network.window_bytes =
      std::max<std::size_t>(blueprint.network.window_bytes, shape.large_bytes / 8);
  Simulation simulation(actors, trace, seed, std::move(blueprint));
  World& world = simulation.world;
  const unsigned requests = options.requests.value_or(stretch * random.between(100, 400));
  const unsigned faults = options.faults.value_or(stretch * random.between(1, 8));
  const Duration span = stretch * random.spread(1s, 4s);

  // In a few runs the faults begin while the cluster is still forming.
  if (random.chance(0.9) && simulation.await_writable()) {
    simulation.complete(Workload::load(random, 0, random.one_of({0, 10, 40}), shape.padding_bytes),
                        Simulation::serving_bound);
    // Enough for merges, which leave a store of under two segments alone.
    if (!world.blueprint.tiered && world.blueprint.host.store.tiering.index_bytes != 0) {
      simulation.complete(Workload::load(world.side_random, 1000, 40, 1200),
                          Simulation::serving_bound);
    }
  }
  std::optional<CacheChurn> churn;
  if (world.blueprint.settings.evicts) {
    churn.emplace(simulation).fill();
  }
  Coverage caused;
  {
    world.note(TraceEvent::Kind::phase, World::outside, "faults begin");
    Workload workload(world, simulation.clients, shape);
    Nemesis nemesis(simulation, workload);
    const store::Lifetime converting;
    // Requests go on for the whole span, however many the faults have set off.
    workload.start(requests / std::chrono::duration<double>(span).count());
    nemesis.start(faults, span * 3 / 4);
    if (churn) {
      churn->start();
    }
    restart_to_convert(simulation, converting, span * 3 / 4);
    world.run_for(span);
    world.run_until([&] { return workload.sent() >= options.requests.value_or(0); }, 10min);
    nemesis.add_to(caused);
    if (churn) {
      churn->stop();
    }
  }
  const bool has_recovered = simulation.recover();
  if (has_recovered && churn) {
    churn->check_at_rest();
  }
  const bool meets_disaster = has_recovered && !world.failure() && random.chance(disaster_chance);
  const std::string_view disaster = meets_disaster ? strike_with_disaster(simulation, shape) : "";
  if (!disaster.empty()) {
    simulation.recover();
  }
  add_disasters_to(caused, disaster);
  const bool ends_with_join = !world.failure() && random.chance(busy_join_chance);
  if (ends_with_join) {
    join_under_overwrites(simulation);
    simulation.recover();
  }
  const bool ends_with_takeover =
      !world.failure() && !ends_with_join &&
      random.chance(world.blueprint.settings.replicas == 1 ? lone_takeover_chance
                                                           : takeover_chance);
  if (ends_with_takeover) {
    take_over_with_a_slow_disk(simulation);
    simulation.recover();
  }
  const bool ends_with_departure = !world.failure() && world.side_random.chance(departure_chance);
  if (ends_with_departure) {
    lose_a_node_gently(simulation);
    simulation.recover();
  }

  expect_copies_apart(simulation);
  expect_true_count(simulation);
  if (!world.failure() && world.side_random.chance(stalled_flush_chance)) {
    flush_past_a_stalled_thread(simulation);
  }
  Report report = simulation.finish();
  report.coverage.merge(caused);
  report.coverage["run ends_with_departure"] = ends_with_departure ? 1 : 0;
  report.coverage["run ends_with_join"] = ends_with_join ? 1 : 0;
  report.coverage["run ends_with_takeover"] = ends_with_takeover ? 1 : 0;
  report.coverage["run evicting"] = churn ? 1 : 0;
  report.coverage["run with_shards"] = world.blueprint.shards > 1 ? 1 : 0;
  report.coverage["run long"] = stretch > 1 ? 1 : 0;
  report.coverage["run with_lodgers"] = world.blueprint.nodes.front().lodgers > 0 ? 1 : 0;
  return report;
}

}  // namespace fawn::sim
