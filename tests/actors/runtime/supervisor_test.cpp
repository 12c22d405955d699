#include <gtest/gtest.h>

#include "actors/interfaces.hpp"
#include "sim/manual_executor.hpp"

namespace fawn::actors {
namespace {

/// Quits at its first message.
struct Quitter final : Behavior<NodeMessage> {
  explicit Quitter(std::vector<std::string>& its_events) : events(its_events) {}
  ~Quitter() override { events.emplace_back("destroyed"); }
  void receive(NodeMessage& /*message*/) override {
    events.emplace_back("received");
    self->quit(Error{ErrorCode::io, "its disk failed"});
  }

  std::vector<std::string>& events;
};

class Supervision : public testing::Test {
protected:
  ActorRef<NodeMessage> start() {
    return parent->start(std::make_unique<Quitter>(events), [this](const Result<>& why) {
      events.push_back(why ? "ended" : why.error().message);
    });
  }

  std::vector<std::string> events;
  ActorSystem actors;
  sim::ManualExecutor executor;
  std::unique_ptr<Supervisor> parent = std::make_unique<Supervisor>(actors, executor);
};

TEST_F(Supervision, AParentHearsOnceWhyItsChildQuitAfterTheChildIsGone) {
  const auto child = start();
  child->send(Tick{});
  child->send(Tick{});
  executor.run_until_idle();
  EXPECT_EQ(events, (std::vector<std::string>{"received", "destroyed", "its disk failed"}));
  parent.reset();
  EXPECT_EQ(events.size(), 3U);
}

TEST_F(Supervision, ChildrenEndWithTheirParentAndTheirMailIsDropped) {
  start();
  start()->send(Tick{});
  parent.reset();
  EXPECT_EQ(events, (std::vector<std::string>{"destroyed", "ended", "destroyed", "ended"}));
  executor.run_until_idle();
  EXPECT_EQ(events.size(), 4U);
}

}  // namespace
}  // namespace fawn::actors
