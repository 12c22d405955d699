#include "actors/node/clock_watch.hpp"

#include "tests/actors/node/node_rig.hpp"

namespace fawn::actors {
namespace {

using namespace std::chrono_literals;

class Witnesses : public NodeRig {
protected:
  bool trusts_own_clock_among(std::vector<Peer> witnesses) {
    watch.on_view({.standing = View::Standing::up, .witnesses = std::move(witnesses)});
    return node.clock->is_confirmed();
  }

  void hear(NodeId witness, NodeId first_of_its_process, store::Duration error) {
    PacketBuilder builder;
    auto reading = builder.message().initClockReading();
    reading.setAskedAt(node.now().time_since_epoch().count());
    reading.setWallNs((process.wall_time() + error).time_since_epoch().count());
    reading.setProcess(raw(first_of_its_process));
    watch.on_packet({witness, builder.finish()});
  }

  ClockWatch watch{node};
};

TEST_F(Witnesses, ANodeTrustsItsOwnClockOnlyWhileItHasNone) {
  EXPECT_TRUE(trusts_own_clock_among({}));
  EXPECT_FALSE(trusts_own_clock_among({{NodeId{3}, {"there", 1}}}));
  EXPECT_TRUE(trusts_own_clock_among({}));
}

TEST_F(Witnesses, ANeighbourAtAnOldAddressIsNoProofOfBeingAlone) {
  EXPECT_FALSE(trusts_own_clock_among({{neighbour, {"there", 1}}}));
}

TEST_F(Witnesses, AProcessThatTheMapHasAtTwoAddressesVotesOnce) {
  const NodeId moved{3};
  const NodeId not_yet_moved{4};
  const std::int64_t true_ms = node.clock->latest_ms();
  trusts_own_clock_among({{moved, {"new", 1}}, {not_yet_moved, {"old", 1}}});
  hear(not_yet_moved, moved, -2h);
  hear(moved, moved, -2h);
  EXPECT_EQ(node.clock->latest_ms(), true_ms);
  hear(not_yet_moved, not_yet_moved, -2h);
  EXPECT_EQ(node.clock->latest_ms(), true_ms - 2h / 1ms) << "two processes outvote a third";
}

TEST_F(Witnesses, AReadingNamesTheFirstNodeOfItsProcess) {
  node.id = NodeId{1};
  router.attach(node.id, *this);
  PacketBuilder builder;
  builder.message().setClockRequest(0);
  watch.on_packet({neighbour, builder.finish()});
  ASSERT_EQ(delivered.size(), 1U);
  EXPECT_EQ(delivered[0].packet.message().getClockReading().getProcess(), raw(neighbour));
}

}  // namespace
}  // namespace fawn::actors
