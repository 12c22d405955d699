#include "actors/runtime/threads.hpp"

#include <gtest/gtest.h>

#include <list>
#include <numeric>

#include "tests/actors/net/party.hpp"

namespace fawn::actors {
namespace {

using tests::Party;

class ThreeCores : public testing::TestWithParam<store::IoMethod>, protected Observer {
protected:
  ~ThreeCores() override {
    cores->halt([this](unsigned core) { parties.at(core).clear(); });
  }

  /// Each connection is answered with the number of the core that has it.
  Address serve(Cores::Deal deal) {
    listener = *cores->listen({"127.0.0.1", 0}, deal, [this](unsigned core, auto stream) {
      parties.at(core).emplace_back(std::move(stream)).react = [core](Party& peer, auto asked) {
        peer.stream->send(std::string(asked) + std::to_string(core));
      };
    });
    return listener->address();
  }

  std::string ask_from(unsigned core, const Address& address) {
    std::string answer;
    cores->post(0, core, [&] {
      Party& client =
          parties.at(core).emplace_back(cores->environment(core).network.connect(address));
      client.react = [&](Party& /*self*/, std::string_view bytes) {
        cores->post(core, 0, [&answer, copy = std::string(bytes)] { answer += copy; });
      };
      client.stream->send("?");
    });
    EXPECT_TRUE(tests::run_until(*home, [&] { return answer.size() == 2; }));
    return answer;
  }

  ActorSystem actors;
  std::unique_ptr<EventLoop> home = *EventLoop::create(GetParam());
  std::unique_ptr<Cores> cores = *start_threads(*home, actors, *this, 3, GetParam());
  std::array<std::list<Party>, 3> parties;
  std::unique_ptr<Listener> listener;
};

TEST_P(ThreeCores, TasksFromOneToAnotherRunInOrder) {
  std::vector<int> sent(10'000);
  std::iota(sent.begin(), sent.end(), 0);
  std::vector<int> returned;
  for (const int number : sent) {
    cores->post(0, 1, [&, number] {
      cores->post(1, 2,
                  [&, number] { cores->post(2, 0, [&, number] { returned.push_back(number); }); });
    });
  }
  ASSERT_TRUE(tests::run_until(*home, [&] { return returned.size() == sent.size(); }));
  EXPECT_EQ(returned, sent);
}

TEST_P(ThreeCores, ClientsAreDealtInTurn) {
  const Address address = serve(Cores::Deal::in_turn);
  for (const char* expected : {"?0", "?1", "?2", "?0"}) {
    EXPECT_EQ(ask_from(0, address), expected);
  }
}

TEST_P(ThreeCores, ALinkEndsAtTheCoreOfTheSameNumber) {
  const Address address = serve(Cores::Deal::as_named);
  for (const unsigned core : {2, 0, 1, 1}) {
    EXPECT_EQ(ask_from(core, address), "?" + std::to_string(core));
  }
}

INSTANTIATE_TEST_SUITE_P(Threads, ThreeCores,
                         testing::Values(store::IoMethod::automatic, store::IoMethod::threads),
                         [](const auto& each) { return std::string(name_of(each.param)); });

}  // namespace
}  // namespace fawn::actors
