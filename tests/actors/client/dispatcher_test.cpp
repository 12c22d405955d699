#include "actors/client/dispatcher.hpp"

#include <gtest/gtest.h>

#include "actors/net/router.hpp"
#include "actors/wire/cluster.hpp"
#include "actors/wire/items.hpp"
#include "tests/actors/net/party.hpp"

namespace fawn::actors {
namespace {

using namespace std::chrono_literals;

/// A front-end that gives its routes, and leaves each batch for the test to answer.
class Dispatching : public testing::Test, Observer, Router::Endpoint {
protected:
  Dispatching() { restart(); }

  /// Breaks the connection.
  void restart() {
    router.emplace(*loop, loop->network(), static_cast<Observer&>(*this),
                   Router::Options{{"here", 1}, 100, 1 << 20});
    router->attach(NodeId{1}, *this);
    router->set_cluster(ClusterId{7});
  }

  void submit(Operation::Kind kind, const std::string& key) {
    dispatcher.submit(
        {.kind = kind, .key = key}, loop->now() + 1min, [this, key](const Result<Outcome>& result) {
          log += key + (result                                              ? "=ok "
                        : result.error().code == ErrorCode::unknown_outcome ? "=unknown "
                                                                            : "=failed ");
        });
  }

  /// Waits for a batch, and yields its keys.
  std::string next_batch() {
    std::string keys;
    if (tests::run_until(*loop, [this] { return !batches.empty(); })) {
      current = batches.front();
      batches.pop_front();
      for (const auto operation : calls().getOperations()) {
        keys += view_of(operation.getKey());
      }
    }
    return keys;
  }

  void answer(std::uint32_t index, Outcome::Status status) {
    PacketBuilder builder;
    auto receipts = builder.message().initReceipts();
    receipts.setBatch(calls().getBatch());
    auto receipt = receipts.initReceipts(1)[0];
    encode(Outcome{status}, receipt);
    receipt.setIndex(index);
    reply(builder.finish());
  }

  void reply(const Packet& packet) { router->send(NodeId{1}, current.from, packet); }
  schema::Calls::Reader calls() const { return current.packet.message().getCalls(); }
  bool logs(const std::string& all) {
    return tests::run_until(*loop, [&] { return log == all; });
  }

  void on_absent(NodeId /*peer*/) override {}
  void deliver(const Envelope& envelope) override {
    if (envelope.packet.message().isCalls()) {
      return batches.push_back(envelope);
    }
    PacketBuilder builder;
    auto response = builder.message().initResponse();
    response.setId(envelope.packet.message().getRequest().getId());
    encode(Routes{Epoch{1}, 1 << 20}, response.initRoutes());
    router->send(NodeId{1}, envelope.from, builder.finish());
  }

  std::unique_ptr<EventLoop> loop = *EventLoop::create();
  std::optional<Router> router;
  std::unique_ptr<Listener> listener = *loop->network().listen(
      {"127.0.0.1", 0},
      [this](auto stream) { router->accept(std::move(stream), {}, Router::Access::everything); });
  Dispatcher dispatcher{*loop, loop->network(), {{listener->address()}, "", 1min}};
  std::deque<Envelope> batches;
  Envelope current;
  std::string log;
};

constexpr auto set = Operation::Kind::set;
constexpr auto get = Operation::Kind::get;

TEST_F(Dispatching, ATurnsCallsShareABatchButWaitForAWriteToTheirKey) {
  submit(set, "a");
  submit(get, "b");
  submit(get, "a");
  submit(set, "c");
  EXPECT_EQ(next_batch(), "abc");
  answer(2, Outcome::Status::failed);
  answer(1, Outcome::Status::ok);
  ASSERT_TRUE(logs("c=failed b=ok "));
  EXPECT_TRUE(batches.empty());
  answer(0, Outcome::Status::unknown);
  EXPECT_EQ(next_batch(), "a");
  EXPECT_EQ(log, "c=failed b=ok a=unknown ");
}

TEST_F(Dispatching, ABrokenConnectionRepeatsGetsAndNeverWrites) {
  submit(set, "a");
  submit(get, "b");
  EXPECT_EQ(next_batch(), "ab");
  restart();
  EXPECT_EQ(next_batch(), "b");
  EXPECT_EQ(log, "a=unknown ");
}

TEST_F(Dispatching, AClientThatExpectsAnotherClusterSendsNothing) {
  Client client(*loop, loop->network(), listener->address(), 1min);
  client.expect(ClusterId{8});
  client.call({.kind = set, .key = "a"}, [this](const Outcome& outcome) { log = outcome.value; });
  EXPECT_TRUE(
      logs("cannot reach " + listener->address().text() + ": it belongs to another cluster"));
  EXPECT_TRUE(batches.empty());
}

TEST_F(Dispatching, AWriteThatWasRefusedIsSentAgain) {
  submit(set, "a");
  EXPECT_EQ(next_batch(), "a");
  reply(refusal_packet(calls().getBatch(), schema::Refusal::Reason::BUSY));
  EXPECT_EQ(next_batch(), "a");
  answer(0, Outcome::Status::ok);
  EXPECT_TRUE(logs("a=ok "));
}

}  // namespace
}  // namespace fawn::actors
