#include "actors/node/shards/node_service.hpp"

#include "tests/actors/node/node_rig.hpp"

namespace fawn::actors {
namespace {

using namespace std::chrono_literals;

/// The node has a witness, which never answers.
class UnconfirmedClock : public NodeRig, protected Caller, protected Cores {
protected:
  UnconfirmedClock() { node.clock->doubt_own_clock(); }

  void on_answer(Call& /*call*/) override { is_answered = true; }

  unsigned size() const override { return 1; }
  Environment environment(unsigned /*core*/) override {
    return {actors, process, *disk, *network, *this};
  }
  void post(unsigned /*from*/, unsigned /*to*/, store::Task task) override {
    process.post(std::move(task));
  }
  Result<std::unique_ptr<Listener>> listen(const Address& /*address*/, Deal /*deal*/,
                                           Accept /*accept*/) override {
    return Error{ErrorCode::invalid_argument, "this node takes no connections"};
  }
  void halt(const std::function<void(unsigned)>& last) override { last(0); }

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
  Shards shards{*this, options.limits};
  NodeService service{node, shards, managers, frontend};
};

TEST_F(UnconfirmedClock, OnlyTheFirstWriteWithALifetimeWaitsForAWitness) {
  EXPECT_GE(time_to_refuse(), options.request_timeout);
  EXPECT_LT(time_to_refuse(), 10ms);
}

}  // namespace
}  // namespace fawn::actors
