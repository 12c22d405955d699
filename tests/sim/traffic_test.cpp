// What the nodes tell the managers grows no faster than the ring, and leaves room for heartbeats.

#include <gtest/gtest.h>

#include "sim/cluster/simulation.hpp"

namespace fawn::sim {
namespace {

TEST(ControlTraffic, AVidWithManyRangesReportsEachJoinAFewTimes) {
  Blueprint plan = plain_blueprint();
  plan.nodes = {{"m", {true, true, false}},
                {.name = "large", .roles = {false, false, true}, .weight = 16},
                {.name = "small", .roles = {false, false, true}, .weight = 0.25}};
  plan.settings.replicas = 2;
  plan.settings.vids = 4;
  actors::ActorSystem actors;
  Trace trace;
  Simulation simulation(actors, trace, 1, plan);
  ASSERT_TRUE(simulation.await_settled());
  const std::size_t ranges = simulation.cluster.map()->ranges.size();
  ASSERT_GT(ranges, 50U);

  Node& small = *simulation.cluster.named("small");
  small.kill();
  ASSERT_TRUE(simulation.world.run_until([&] { return !simulation.cluster.map()->settled(); },
                                         Simulation::serving_bound));
  const std::uint64_t before = small.control_sent().messages;
  small.start();
  ASSERT_TRUE(simulation.await_settled());
  EXPECT_LT(small.control_sent().messages - before, 4 * ranges);
}

TEST(ControlTraffic, LargeViewsAndAManagersCatchingUpHoldUpNoHeartbeatOnASlowNetwork) {
  Blueprint plan = plain_blueprint();
  plan.nodes = {
      {"m1", {true, true, true}}, {"m2", {true, true, true}}, {"m3", {true, true, false}}};
  plan.settings.replicas = 2;
  plan.settings.vids = 40;
  plan.settings.heartbeat_misses = 3;
  actors::ActorSystem actors;
  Trace trace;
  Simulation simulation(actors, trace, 1, plan);
  ASSERT_TRUE(simulation.await_settled());
  World& world = simulation.world;
  world.fabric.behaviour() = {.latency = std::chrono::milliseconds(2), .window_bytes = 1 << 10};

  Node& lagging = *simulation.cluster.named("m3");
  lagging.kill();
  simulation.cluster.add({"new", {false, false, true}}, Node::Entry::join);
  world.run_for(std::chrono::seconds(5));
  lagging.start();
  ASSERT_TRUE(simulation.await_settled());
  world.run_for(std::chrono::seconds(10));
  EXPECT_EQ(world.failovers, std::set<std::string>{"m3"});
  EXPECT_EQ(simulation.cluster.map()->nodes.at(lagging.id()).failures, 1U);
}

}  // namespace
}  // namespace fawn::sim
