// Each check of a simulation fails when the cluster breaks its rule.

#include <gtest/gtest.h>

#include "sim/cluster/clocks.hpp"
#include "sim/cluster/simulation.hpp"

namespace fawn::sim {
namespace {

using namespace std::chrono_literals;

/// A manager, a front-end and one back-end, which holds the key "k".
struct Checked {
  static Blueprint blueprint() {
    Blueprint plan = plain_blueprint();
    plan.nodes = {
        {"m", {true, false, false}}, {"f", {false, true, false}}, {"b", {false, false, true}}};
    plan.settings.replicas = 1;
    plan.host.cache_bytes = 0;
    plan.host.request_timeout = 1s;
    return plan;
  }

  explicit Checked(Duration lifetime = {}) {
    EXPECT_TRUE(simulation.await_settled());
    const Request set{.kind = Request::Kind::set, .key = "k", .value = "v", .lifetime = lifetime};
    EXPECT_TRUE(simulation.clients.ask(set).decided());
  }

  /// Behind the cluster's back.
  void store(store::Write::Kind kind, std::string_view key) {
    const store::Write write{kind, store::position_of(key), key, "v", {.version = 1}};
    backend.store_of(key)->write({&write, 1}, {});
    simulation.world.run_for(10ms);
  }

  void scan() {
    simulation.clients.scan([](const Result<>& scanned) { EXPECT_TRUE(scanned); });
    simulation.world.run_for(1s);
  }

  testing::AssertionResult fails_with(std::string_view words) {
    const std::string failure = simulation.finish().failure.value_or("it passed");
    return testing::AssertionResult(failure.find(words) != std::string::npos) << failure;
  }

  actors::ActorSystem actors;
  Trace trace;
  Simulation simulation{actors, trace, 1, blueprint()};
  Node& backend = *simulation.cluster.named("b");
};

TEST(Checks, AScanMustGiveAKeyThatIsThereThroughout) {
  Checked run;
  run.store(store::Write::Kind::erase, "k");
  run.scan();
  EXPECT_TRUE(run.fails_with("not_found (in a scan)"));
}

TEST(Checks, AScanMustNotGiveAKeyThatNeverWas) {
  Checked run;
  run.store(store::Write::Kind::put, "stranger");
  run.scan();
  EXPECT_TRUE(run.fails_with("to key \"stranger\""));
}

TEST(Checks, AKeyMayExpireOnTimeAndNoSooner) {
  for (const Duration wait : {1s, 3s}) {
    Checked run(2s);
    run.simulation.world.run_for(wait);
    run.store(store::Write::Kind::erase, "k");
    run.simulation.clients.ask({.kind = Request::Kind::get, .key = "k"});
    EXPECT_TRUE(run.fails_with(wait < 2s ? "not linearizable" : "it passed"));
  }
}

TEST(Checks, AFarWrongClockExcusesEarlyExpiryOnlyIfItIsNotInAMinority) {
  Checked run;
  const Cluster& cluster = run.simulation.cluster;
  cluster.named("m")->set_wall_error(-3s);
  run.backend.set_wall_error(2h);
  EXPECT_EQ(spread_of_clocks(cluster), 3s + 1ms);
  cluster.named("f")->set_wall_error(1h);
  EXPECT_EQ(spread_of_clocks(cluster), 2h + 3s + 1ms);
}

TEST(Checks, AMachineThatHasNotJoinedOutvotesNoClock) {
  Blueprint plan = Checked::blueprint();
  plan.nodes = {{"all", {true, true, true}}, {"late", {false, true, false}}};
  actors::ActorSystem actors;
  Trace trace;
  Simulation simulation(actors, trace, 1, plan);
  Node& founder = *simulation.cluster.named("all");
  Node& late = *simulation.cluster.named("late");
  late.kill();
  simulation.world.run_for(5s);
  founder.set_wall_error(1h);
  late.start();
  ASSERT_TRUE(simulation.await_settled());
  founder.set_wall_error(2h);
  EXPECT_EQ(spread_of_clocks(simulation.cluster), 1h + 1ms);
}

TEST(Checks, AMachineThatIsRemovedOutvotesNoClockThoughItHasNotHeardSo) {
  Blueprint plan = Checked::blueprint();
  plan.nodes = {{"all", {true, true, true}}, {"gone", {false, true, false}}};
  actors::ActorSystem actors;
  Trace trace;
  Simulation simulation(actors, trace, 1, plan);
  Cluster& cluster = simulation.cluster;
  Node& gone = *cluster.named("gone");
  ASSERT_TRUE(simulation.await_settled());
  gone.pause();
  cluster.named("all")->set_wall_error(1h);
  EXPECT_EQ(spread_of_clocks(cluster), 1ms);
  simulation.admin.remove(gone);
  ASSERT_TRUE(simulation.world.run_until([&] { return cluster.has_removed(gone); }, 30s));
  simulation.world.run_for(1s);
  EXPECT_EQ(spread_of_clocks(cluster), 1h + 1ms);
}

TEST(Checks, AKeyThatIsLostWhileTheClusterSettlesShows) {
  Checked run;
  run.trace.listen([&](const TraceEvent& event) {
    if (event.text == "settled") {
      const store::Write write{store::Write::Kind::erase, store::position_of("k"), "k"};
      run.backend.store_of("k")->write({&write, 1}, {});
    }
  });
  run.simulation.recover();
  EXPECT_TRUE(run.fails_with("not linearizable"));
}

TEST(Checks, AClusterThatIsCalledHealthyMustServe) {
  Checked run;
  // Every read of the log fails, and the managers hear nothing of it.
  for (const std::string& file : run.backend.disk().files()) {
    if (file.starts_with("fawn/data/") && file.ends_with(".log")) {
      for (std::size_t at = 0; at < run.backend.disk().read_file(file).size(); at += 512) {
        run.backend.disk().break_sector(file, at);
      }
    }
  }
  run.simulation.recover();
  EXPECT_TRUE(run.fails_with("the status says healthy"));
}

}  // namespace
}  // namespace fawn::sim
