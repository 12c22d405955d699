// The full-disk disasters ask nothing of a node that its disk cannot hold.

#include "sim/run/full_disks.hpp"

#include <gtest/gtest.h>

namespace fawn::sim {
namespace {

using namespace std::chrono_literals;

TEST(FullDisks, ANodeThatMissedMoreThanFitsCatchesUpOnceThatIsDeleted) {
  Blueprint plan = plain_blueprint();
  plan.nodes = {{"m", {true, true, false}},
                {"a", {false, false, true}},
                {"b", {false, false, true}},
                {"behind", {false, false, true}}};
  plan.host.store.segment_bytes = 8 << 10;
  plan.host.limits.calls = 4;  // So that most of the deletes are refused.
  actors::ActorSystem actors;
  Trace trace;
  Simulation simulation(actors, trace, 1, plan);
  ASSERT_TRUE(simulation.await_settled());

  Node& behind = *simulation.cluster.named("behind");
  behind.pause();
  std::size_t events = 0;
  trace.listen([&](const TraceEvent& event) {
    if (event.kind == TraceEvent::Kind::request && ++events == 1000) {
      simulation.world.director.after(0s, [&] { behind.resume(); });
    }
  });
  FullDisks(simulation, {&behind}).run_while_away({});

  EXPECT_GT(simulation.world.now(), Simulation::settling_bound) << "the node was never too full";
  EXPECT_EQ(simulation.finish().failure, std::nullopt);
}

}  // namespace
}  // namespace fawn::sim
