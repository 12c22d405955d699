#include "actors/node/node_service.hpp"

#include "tests/actors/node/node_rig.hpp"

namespace fawn::actors {
namespace {

using namespace std::chrono_literals;

/// The node has a witness, which never answers.
class UnconfirmedClock : public NodeRig, protected Caller {
protected:
  UnconfirmedClock() { node.clock->doubt_own_clock(); }

  void on_answer(Call& /*call*/) override { is_answered = true; }

  /// How long a write with a lifetime keeps the connections waiting, in simulated time.
  store::Duration time_to_refuse() {
    Call call{.caller = this, .unconfirmed_clock = service.unconfirmed_clock()};
    const store::Instant began = node.now();
    is_answered = false;
    service.submit(call);
    EXPECT_TRUE(service.saturated());
    EXPECT_TRUE(scheduler.run_until([this] { return is_answered; }, 1min));
    EXPECT_EQ(call.outcome.status, Outcome::Status::failed);
    EXPECT_EQ(call.outcome.value, "no other node has confirmed this node's wall clock yet");
    EXPECT_FALSE(service.saturated());
    return node.now() - began;
  }

  bool is_answered = false;
  ManagerCalls managers{node};
  Frontend frontend{node};
  NodeService service{node, managers, frontend};
};

TEST_F(UnconfirmedClock, OnlyTheFirstWriteWithALifetimeWaitsForAWitness) {
  EXPECT_GE(time_to_refuse(), options.request_timeout);
  EXPECT_LT(time_to_refuse(), 10ms);
}

}  // namespace
}  // namespace fawn::actors
