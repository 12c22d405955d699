#include "sim/fabric.hpp"

#include <gtest/gtest.h>

namespace fawn::sim {
namespace {

using namespace std::chrono_literals;

TEST(Process, RunsPostedTasksInOrderAndIdleOnesLast) {
  Scheduler scheduler(1);
  Process process(scheduler, {.cpu_wait = 1ms});
  std::string order;
  process.after(1s, [&] { order += "t"; });
  process.when_idle([&] { order += "i"; });
  process.post([&] {
    order += "1";
    process.post([&] { order += "3"; });
  });
  process.post([&] { order += "2"; });
  scheduler.run_for(2s);
  EXPECT_EQ(order, "123it");
}

TEST(Process, TimersFollowItsOwnClockAndWaitOutAPause) {
  Scheduler scheduler(1);
  Process slow(scheduler, {.clock_rate = 0.95});
  const store::Instant start = slow.now();
  int fired = 0;
  slow.after(950ms, [&] { ++fired; });
  slow.after(2s, [&] { ++fired; });
  ASSERT_TRUE(scheduler.run_until([&] { return fired == 1; }, 2s));
  EXPECT_EQ(std::chrono::round<std::chrono::milliseconds>(scheduler.now()), 1s);
  EXPECT_GE(slow.now() - start, 950ms);

  slow.pause();
  scheduler.run_for(10s);
  EXPECT_EQ(fired, 1);
  EXPECT_GT(slow.now() - start, 10s);
  slow.resume();
  scheduler.run_for(1ms);
  EXPECT_EQ(fired, 2);
}

TEST(Process, ACrashDropsItsTasks) {
  Scheduler scheduler(1);
  const auto runs = std::make_shared<int>(0);
  {
    Process process(scheduler);
    process.post([runs] { ++*runs; });
    process.after(1ms, [runs] { ++*runs; });
  }
  scheduler.run_for(1s);
  EXPECT_EQ(*runs, 0);
  EXPECT_EQ(runs.use_count(), 1);
}

TEST(Process, SpinsOnlyIfItNeverWaits) {
  for (const bool waits : {true, false}) {
    Scheduler scheduler(1);
    Process process(scheduler);
    bool spins = false;
    process.on_spinning = [&] { spins = true; };
    Task again = [&] { waits ? process.after(1us, again) : process.post(again); };
    again();
    scheduler.run_until([&] { return scheduler.tasks_run() > 200'000; }, 1s);
    EXPECT_EQ(spins, !waits);
  }
}

struct Peer final : actors::Stream::Handler {
  Peer(Scheduler& scheduler, Fabric& fabric)
      : machine(fabric.add_machine()),
        process(scheduler),
        network(fabric.attach(machine, process)) {}

  void adopt(std::unique_ptr<actors::Stream> opened) {
    stream = std::move(opened);
    stream->set_handler(*this);
  }
  void on_bytes(std::string_view bytes) override { received += bytes; }
  void on_drained() override { ++drains; }
  void on_end() override { ended = true; }
  void on_error(const Error& what) override { error = what.code; }

  MachineId machine;
  Process process;
  std::unique_ptr<actors::Network> network;
  std::unique_ptr<actors::Stream> stream;
  std::string received;
  int drains = 0;
  bool ended = false;
  std::optional<ErrorCode> error;
};

struct FabricTest : testing::Test {
  FabricTest() {
    fabric.give_name("server", server.machine);
    listener = *server.network->listen({"server", 1},
                                       [this](auto stream) { server.adopt(std::move(stream)); });
    client.adopt(client.network->connect({"server", 1}));
    settle();
  }
  void settle() { scheduler.run_for(1min); }

  Scheduler scheduler{1};
  Fabric fabric{scheduler, 1, {.splits = 0.5, .losses = 0.1, .window_bytes = 1000}};
  Peer client{scheduler, fabric};
  Peer server{scheduler, fabric};
  std::unique_ptr<actors::Listener> listener;
};

TEST_F(FabricTest, PushesBackAndThenDeliversEverythingInOrder) {
  std::string sent;
  for (int i = 0; i < 2000; ++i) {
    sent += std::to_string(i);
  }
  server.stream->set_reading(false);
  client.stream->send(sent);
  settle();
  EXPECT_EQ(client.stream->queued_bytes(), sent.size() - 1000);
  EXPECT_EQ(client.drains, 0);

  server.stream->set_reading(true);
  settle();
  EXPECT_EQ(server.received, sent);
  EXPECT_EQ(client.drains, 1);
  EXPECT_GT(fabric.counters().splits, 0);
}

TEST_F(FabricTest, ABlockHoldsOneDirectionUntilItEnds) {
  fabric.block(client.machine, server.machine);
  client.stream->send("up");
  server.stream->send("down");
  settle();
  EXPECT_EQ(server.received, "");
  EXPECT_EQ(client.received, "down");
  fabric.heal();
  settle();
  EXPECT_EQ(server.received, "up");
}

TEST_F(FabricTest, ADeadProcessClosesItsStreamsAndRefusesNewOnes) {
  server.stream.reset();
  listener.reset();
  settle();
  EXPECT_TRUE(client.ended);
  client.adopt(client.network->connect({"server", 1}));
  settle();
  EXPECT_EQ(client.error, ErrorCode::not_found);
}

TEST_F(FabricTest, AMachineThatIsOffIsSilentUntilItReturns) {
  fabric.set_powered(server.machine, false);
  server.stream.reset();
  client.stream->send("anyone?");
  settle();
  EXPECT_FALSE(client.ended || client.error);
  fabric.set_powered(server.machine, true);
  settle();
  EXPECT_EQ(client.error, ErrorCode::io);
}

TEST_F(FabricTest, ABrokenConnectionIsSilentAndThenFailsAtBothEnds) {
  fabric.break_connections(server.machine, 1, 5s);
  client.stream->send("lost");
  scheduler.run_for(4s);
  EXPECT_FALSE(client.error || server.error);
  settle();
  EXPECT_TRUE(client.error && server.error);
  EXPECT_EQ(server.received, "");
}

}  // namespace
}  // namespace fawn::sim
