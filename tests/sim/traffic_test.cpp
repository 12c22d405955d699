// What the nodes tell the managers grows no faster than the ring.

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

}  // namespace
}  // namespace fawn::sim
