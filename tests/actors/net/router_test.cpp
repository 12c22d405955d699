#include "actors/net/router.hpp"

#include <gtest/gtest.h>

#include "sim/fabric.hpp"

namespace fawn::actors {
namespace {

using namespace std::chrono_literals;

/// A process with one node, on a simulated network.
struct Station : Router::Endpoint, Observer {
  Station(sim::Scheduler& scheduler, sim::Fabric& fabric, const std::string& host, NodeId node)
      : id(node),
        address{host, 1},
        process(scheduler),
        machine(fabric.add_machine()),
        network(fabric.attach(machine, process)),
        router(process, *network, *this,
               {.address = address, .boot = raw(id) << 32, .link_bytes_max = 96 << 20}) {
    fabric.give_name(host, machine);
    router.attach(id, *this);
    listener = *network->listen(address, [this](auto stream) {
      router.accept(std::move(stream), {}, Router::Access::everything);
    });
  }

  void deliver(const Envelope& envelope) override {
    ++(envelope.packet.message().isRaft() || envelope.packet.message().isView() ? large_packets
                                                                                : pings);
  }
  void on_absent(NodeId /*peer*/) override {}

  NodeId id;
  Address address;
  sim::Process process;
  sim::MachineId machine;
  std::unique_ptr<Network> network;
  Router router;
  std::unique_ptr<Listener> listener;
  int large_packets = 0;
  int pings = 0;
};

class SlowLink : public testing::Test {
protected:
  SlowLink() { sender.router.learn(receiver.id, receiver.address); }

  void send_ping() {
    PacketBuilder builder;
    builder.message().setPing(schema::Ping::TEST);
    sender.router.send(sender.id, receiver.id, builder.finish());
  }

  void send_large(capnp::uint bytes = 60'000) {
    PacketBuilder builder;
    builder.message().initView().initKeep(bytes / sizeof(Arc));
    sender.router.send(sender.id, receiver.id, builder.finish());
  }

  void send_catch_up() {
    PacketBuilder builder;
    builder.message().initRaft(500'000);
    sender.router.send(sender.id, receiver.id, builder.finish());
  }

  sim::Scheduler scheduler{1};
  sim::Fabric fabric{scheduler, 1, {.latency = 2ms, .window_bytes = 1 << 10}};
  Station sender{scheduler, fabric, "sender", NodeId{1}};
  Station receiver{scheduler, fabric, "receiver", NodeId{2}};
};

TEST_F(SlowLink, RepeatsOfALargeMessageDoNotHoldUpAHeartbeat) {
  for (int repeat = 0; repeat < 200; ++repeat) {
    send_large();
    scheduler.run_for(50ms);
  }
  send_ping();
  EXPECT_TRUE(scheduler.run_until([this] { return receiver.pings == 1; }, 1s));
  EXPECT_GT(receiver.large_packets, 20);
}

TEST_F(SlowLink, LargeMessagesThatAreSentTogetherAllArrive) {
  for (int i = 0; i < 10; ++i) {
    send_large();
  }
  EXPECT_TRUE(scheduler.run_until([this] { return receiver.large_packets == 10; }, 10s));
}

TEST_F(SlowLink, AManagersCatchingUpLetsAHeartbeatPassAndIsQueuedOnce) {
  send_catch_up();
  send_catch_up();
  send_ping();
  ASSERT_TRUE(scheduler.run_until([this] { return receiver.pings == 1; }, 100ms));
  scheduler.run_for(20s);
  EXPECT_EQ(receiver.large_packets, 1);
  send_catch_up();
  EXPECT_TRUE(scheduler.run_until([this] { return receiver.large_packets == 2; }, 10s));
}

TEST_F(SlowLink, AFrameThatIsSentInPiecesArrivesWholeAndInItsTurn) {
  fabric.behaviour().window_bytes = 256 << 10;
  send_large(5'000'000);
  send_ping();
  send_large(3'000'000);
  ASSERT_TRUE(scheduler.run_until([this] { return receiver.pings == 1; }, 10s));
  EXPECT_EQ(receiver.large_packets, 1);
  EXPECT_TRUE(scheduler.run_until([this] { return receiver.large_packets == 2; }, 10s));
}

}  // namespace
}  // namespace fawn::actors
