#include "actors/node/clock_watch.hpp"

#include <gtest/gtest.h>

#include "sim/disk.hpp"
#include "sim/fabric.hpp"

namespace fawn::actors {
namespace {

/// One node of a process that has two.
class Witnesses : public testing::Test, protected Router::Endpoint, protected Observer {
protected:
  Witnesses() { router.attach(neighbour, *this); }

  void deliver(const Envelope& /*envelope*/) override {}
  void on_absent(NodeId /*peer*/) override {}

  bool trusts_own_clock_among(std::vector<Peer> witnesses) {
    watch.on_view({.standing = View::Standing::up, .witnesses = std::move(witnesses)});
    return node.clock->is_confirmed();
  }

  const NodeId neighbour{2};
  ActorSystem actors;
  sim::Scheduler scheduler{1};
  sim::Fabric fabric{scheduler, 1, {}};
  sim::Process process{scheduler};
  sim::Medium medium{1, {}};
  std::unique_ptr<store::Disk> disk = medium.mount(process);
  std::unique_ptr<Network> network = fabric.attach(fabric.add_machine(), process);
  Router router{process, *network, *this, {.address = {"here", 1}}};
  HostOptions options;
  NodeContext node{{actors, process, *disk, *network, *this}, options, router, 1};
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

}  // namespace
}  // namespace fawn::actors
