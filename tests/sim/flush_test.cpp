#include <gtest/gtest.h>

#include "sim/cluster/simulation.hpp"
#include "sim/disk_copy.hpp"

namespace fawn::sim {
namespace {

using namespace std::chrono_literals;

TEST(Flush, IsNotRepeatedByAManagerThatIsPutBackBeforeItAnswers) {
  actors::ActorSystem actors;
  for (std::uint64_t seed = 1; seed <= 5; ++seed) {
    Blueprint plan = plain_blueprint();
    plan.nodes = {{"m", {.manager = true, .frontend = false, .backend = false}},
                  {"n", {.manager = false, .frontend = true, .backend = true}}};
    plan.settings.replicas = 1;
    Trace trace;
    Simulation simulation(actors, trace, seed, std::move(plan));
    World& world = simulation.world;
    Clients& clients = simulation.clients;
    Node& manager = *simulation.cluster.named("m");
    Node& node = *simulation.cluster.named("n");
    ASSERT_TRUE(simulation.await_settled());
    const Request set{.kind = Request::Kind::set, .key = "key", .value = "value"};
    const Request get{.kind = Request::Kind::get, .key = "key"};
    ASSERT_EQ(clients.ask(set).status, Request::Status::ok);
    const DiskCopy snapshot(manager.disk());

    std::optional<Request> flush;
    clients.send({.kind = Request::Kind::flush}, {},
                 [&](const Request& answer) { flush = answer; });
    ASSERT_TRUE(
        world.run_until([&] { return node.host()->view()->flushed != actors::Epoch::none; }, 1s));
    manager.kill();
    ASSERT_EQ(clients.ask(get).status, Request::Status::not_found);
    ASSERT_EQ(clients.ask(set).status, Request::Status::ok);
    ASSERT_FALSE(flush.has_value());

    snapshot.put_on(manager.disk());
    manager.start();
    clients.await_answers();
    ASSERT_TRUE(simulation.await_settled());
    EXPECT_EQ(clients.ask(get).status, Request::Status::ok) << "seed " << seed;
    EXPECT_EQ(clients.ask({.kind = Request::Kind::flush}).status, Request::Status::ok);
    EXPECT_EQ(clients.ask(get).status, Request::Status::not_found);
  }
}

}  // namespace
}  // namespace fawn::sim
