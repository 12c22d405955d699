#include <gtest/gtest.h>

#include "sim/cluster/simulation.hpp"
#include "sim/run/workload.hpp"

namespace fawn::sim {
namespace {

using namespace std::chrono_literals;
using actors::Branch;

struct Sharded {
  static Blueprint blueprint(unsigned nodes, unsigned shards) {
    Blueprint plan = plain_blueprint();
    for (unsigned i = 1; i <= nodes; ++i) {
      plan.nodes.push_back({"n" + std::to_string(i), {true, true, true}});
    }
    plan.settings.replicas = nodes;
    plan.shards = shards;
    return plan;
  }

  explicit Sharded(Blueprint plan, std::uint64_t seed = 1)
      : simulation(actors, trace, seed, std::move(plan)) {
    EXPECT_TRUE(simulation.await_settled());
    sets = Workload::load(world.random, 0, 200, 300);
    simulation.complete(sets, Simulation::serving_bound);
  }

  /// The longest that a get of each key takes.
  Duration read_all(Route route = {}) {
    Duration longest{};
    for (const Request& set : sets) {
      const Request got =
          simulation.clients.ask({.kind = Request::Kind::get, .key = set.key}, route);
      EXPECT_EQ(got.status, Request::Status::ok) << describe(got);
      longest = std::max(longest, Duration(got.end_ns - got.start_ns));
    }
    return longest;
  }

  actors::ActorSystem actors;
  Trace trace;
  Simulation simulation;
  World& world = simulation.world;
  History sets;
};

TEST(Shards, TheOnlyCopyIsMovedWholeThroughPowerCuts) {
  Sharded run(Sharded::blueprint(1, 1));
  Node& node = *run.simulation.cluster.named("n1");
  Random random(1);
  for (int round = 0; round < 60 && !run.world.failure(); ++round) {
    for (unsigned cuts = random.below(4); cuts > 0; --cuts) {
      node.kill();
      node.set_shards(random.between(1, 4));
      node.start();
      node.cut_power_after(random.below(200));
      run.world.run_until([&] { return !node.running(); }, 1s);
      node.repair_disk();
    }
    node.kill();
    node.start();
    ASSERT_TRUE(run.simulation.await_settled());
    EXPECT_EQ(node.data_stores().size(), node.shards());
    run.simulation.read_every_key(Simulation::serving_bound);
    const Request& set = random.pick(run.sets);
    run.simulation.complete({{.kind = Request::Kind::erase, .key = set.key}}, 1s);
    run.simulation.complete({random.pick(run.sets)}, 1s);
  }
  EXPECT_GT(run.world.count_of(Branch::restriped), 30);
  EXPECT_EQ(run.simulation.finish().failure, std::nullopt);
}

TEST(Shards, LargeStoresStayAsTheyAreUnderAnyNumber) {
  Blueprint plan = Sharded::blueprint(1, 3);
  plan.host.limits.restriped_bytes = 1 << 10;
  Sharded run(plan);
  Node& node = *run.simulation.cluster.named("n1");
  for (const unsigned shards : {1, 2, 8}) {
    node.kill();
    node.set_shards(shards);
    node.start();
    ASSERT_TRUE(run.simulation.await_settled());
    EXPECT_EQ(node.data_stores().size(), 3);
    run.read_all();
  }
  EXPECT_EQ(run.simulation.finish().failure, std::nullopt);
}

TEST(Shards, OneThatIsBusyHoldsUpOnlyItsOwnKeysAndConnections) {
  Sharded run(Sharded::blueprint(1, 4));
  Node* node = run.simulation.cluster.named("n1");
  std::size_t answered = 0;
  const auto read_all_at_once = [&] {
    answered = 0;
    for (const Request& set : run.sets) {
      run.simulation.clients.send({.kind = Request::Kind::get, .key = set.key},
                                  {node, Protocol::text},
                                  [&](const Request& got) { answered += got.decided() ? 1 : 0; });
    }
    run.world.run_for(50ms);
  };
  read_all_at_once();
  ASSERT_EQ(answered, run.sets.size());
  ASSERT_TRUE(node->stall_a_thread());
  read_all_at_once();
  // Three connections in four are elsewhere, and so are three keys in four.
  EXPECT_NEAR(1.0 * answered / run.sets.size(), 9.0 / 16, 0.12);
  node->resume();
  run.world.run_for(50ms);
  EXPECT_EQ(answered, run.sets.size());
}

TEST(LocalReads, AHostWithAReplicaAsksNoOtherHost) {
  Sharded run(Sharded::blueprint(3, 2));
  Node* node = run.simulation.cluster.named("n2");
  run.read_all({node});
  unsigned gets = 0;
  run.trace.listen([&](const TraceEvent& event) {
    const bool is_get = event.text.starts_with("gets") || event.text.starts_with("calls");
    gets +=
        event.kind == TraceEvent::Kind::message && is_get && event.peer != event.machine ? 1 : 0;
  });
  run.read_all({node});
  EXPECT_EQ(gets, 0);
  run.simulation.cluster.add({"bare", {false, true, false}}, Node::Entry::join);
  ASSERT_TRUE(run.simulation.await_settled());
  run.read_all({run.simulation.cluster.named("bare")});
  EXPECT_EQ(gets, run.sets.size());
}

TEST(PlannedStop, NoRequestWaitsForAFailover) {
  Sharded run(Sharded::blueprint(3, 2));
  for (Node* node : run.simulation.cluster.nodes()) {
    const Route elsewhere{.shunned = node};
    Duration longest{};
    node->stop();
    for (const Duration end = run.world.now() + 1s; run.world.now() < end;) {
      const Request set = run.simulation.clients.ask(run.world.random.pick(run.sets), elsewhere);
      ASSERT_EQ(set.status, Request::Status::ok) << describe(set);
      longest = std::max(longest, Duration(set.end_ns - set.start_ns));
    }
    EXPECT_FALSE(node->running());
    EXPECT_LT(longest, 50ms) << node->name();
    node->start();
    ASSERT_TRUE(run.simulation.await_settled());
  }
}

}  // namespace
}  // namespace fawn::sim
