// The installed client, against real processes.

#include <gtest/gtest.h>

#include <algorithm>
#include <atomic>
#include <deque>
#include <fstream>
#include <future>
#include <numeric>
#include <thread>

#include "actors/client/client.hpp"
#include "fawn/client.hpp"
#include "tests/actors/net/party.hpp"
#include "tests/fawn_process.hpp"
#include "tests/scratch_directory.hpp"

namespace fawn {
namespace {

using namespace std::chrono_literals;
using tests::FawnProcess;

Client::Deadline after(std::chrono::milliseconds time) {
  return std::chrono::steady_clock::now() + time;
}

bool eventually(const std::function<bool()>& condition) {
  for (const auto deadline = after(1min); after(0ms) < deadline; std::this_thread::sleep_for(1ms)) {
    if (condition()) {
      return true;
    }
  }
  return false;
}

template <class Answer>
std::optional<ErrorCode> code_of(const Answer& answer) {
  return answer ? std::nullopt : std::optional(answer.error().code);
}

class Library : public testing::Test {
protected:
  void add_node(const std::vector<std::string>& flags, const std::string& at = "127.0.0.1:0") {
    std::vector<std::string> words{"serve", "--data-dir", scratch / std::to_string(nodes.size()),
                                   "--listen", at};
    words.insert(words.end(), flags.begin(), flags.end());
    addresses.push_back(nodes.emplace_back(words).announced("cluster"));
  }

  void start_one(std::vector<std::string> flags = {}) {
    flags.insert(flags.end(), {"--bootstrap", "--replicas", "1"});
    add_node(flags);
  }

  void start_three() {
    add_node({"--bootstrap"});
    add_node({"--join", addresses[0]});
    add_node({"--join", addresses[0]});
    ASSERT_EQ(FawnProcess({"cluster", "status", "--wait", "--cluster", addresses[0]}).end(), 0);
  }

  /// It is told of the first node only.
  Client open(Client::Options options = {}) const {
    options.cluster = {addresses[0]};
    options.timeout = 1min;
    return *Client::open(options);
  }

  static std::vector<std::string> make_keys(std::size_t count) {
    std::vector<std::string> keys(count);
    for (std::size_t i = 0; i < count; ++i) {
      keys[i] = "key" + std::to_string(i);
    }
    return keys;
  }

  static bool reads_all(Client& client, const std::vector<std::string>& keys) {
    const auto found = client.multi_get(std::vector<std::string_view>(keys.begin(), keys.end()));
    return std::ranges::all_of(found, [](const Client::Found& one) { return one.ok(); });
  }

  /// Counts up with cas, many keys at once, while `disturb` runs. A write that was applied twice,
  /// or applied and reported as not, would leave its counter too high. Yields the unknown ones.
  int count_through(const std::function<void()>& disturb) {
    Client client = open();
    std::atomic<int> rounds = 0;
    std::atomic<int> unknown_in_all = 0;
    std::atomic<bool> stopping = false;
    const auto count = [&](const std::string& key) {
      int acknowledged = 0;
      int unknown = 0;
      for (; !stopping; ++rounds) {
        const Client::Found found = client.get(key);
        ASSERT_TRUE(found) << found.error().message;
        const Client::Entry entry = found->value_or(Client::Entry{"0"});
        const int value = std::stoi(entry.value);
        ASSERT_TRUE(acknowledged <= value && value <= acknowledged + unknown) << key;
        const auto swapped = client.cas({key, std::to_string(value + 1)}, entry.version);
        acknowledged += swapped && *swapped ? 1 : 0;
        unknown += code_of(swapped) == ErrorCode::unknown_outcome ? 1 : 0;
      }
      unknown_in_all += unknown;
    };
    std::vector<std::jthread> threads;
    for (const std::string& key : make_keys(24)) {
      threads.emplace_back(count, key);
    }
    EXPECT_TRUE(eventually([&] { return rounds > 300; }));
    disturb();
    const int goal = rounds + 300;
    EXPECT_TRUE(reads_all(client, make_keys(100)));
    EXPECT_TRUE(eventually([&] { return rounds > goal; }));
    stopping = true;
    threads.clear();
    return unknown_in_all;
  }

  tests::ScratchDirectory scratch;
  std::deque<FawnProcess> nodes;
  std::vector<std::string> addresses;
};

TEST_F(Library, ReadsWritesSwapsAndErases) {
  start_one();
  Client client = open();
  const std::string key("a\0 key\n", 7);
  EXPECT_FALSE(*client.get(key));
  EXPECT_FALSE(*client.cas({key, "x"}, 5));
  const Client::Version first = (*client.cas({key, ""}, Client::absent)).value();
  EXPECT_EQ((*client.get(key)).value().version, first);
  EXPECT_FALSE(*client.cas({key, "x"}, Client::absent));

  const auto expires =
      std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now()) + 1h;
  const Client::Version second = *client.put({key, key, expires});
  EXPECT_FALSE(*client.cas({key, "x"}, first));
  const Client::Entry entry = (*client.get(key)).value();
  EXPECT_TRUE(entry.value == key && entry.version == second && entry.expires == expires);
  EXPECT_TRUE(*client.cas({key, "x"}, second));
  EXPECT_TRUE(*client.erase(key));
  EXPECT_FALSE(*client.erase(key));
  EXPECT_TRUE(client.put({key, "x", std::chrono::system_clock::time_point()}));
  EXPECT_FALSE(*client.get(key));
}

TEST_F(Library, EachKeyOfABatchHasItsOwnAnswerAndTheLastWriteWins) {
  start_one();
  Client client = open({.pending_bytes_max = 100'000});
  const std::vector<std::string> values = make_keys(3'000);
  const std::string too_long((1 << 20) + 1, 'x');
  std::vector<Client::Item> items{{"", "no key"}, {too_long, "x"}, {"large", too_long}};
  for (std::size_t i = 0; i < values.size(); ++i) {
    items.push_back({values[i / 3], values[i]});
  }
  const auto stored = client.multi_put(items);
  for (std::size_t i = 0; i < items.size(); ++i) {
    ASSERT_EQ(code_of(stored.at(i)),
              i < 3 ? std::optional(ErrorCode::invalid_argument) : std::nullopt);
  }
  const auto found = client.multi_get(std::vector<std::string_view>(values.begin(), values.end()));
  for (std::size_t i = 0; i < values.size(); ++i) {
    ASSERT_EQ(found.at(i)->value_or(Client::Entry{}).value, i < 1'000 ? values[3 * i + 2] : "");
  }
  EXPECT_TRUE(client.multi_get({}).empty());
}

TEST_F(Library, GetsMoreAtOnceThanANodeWouldQueue) {
  start_one({"--max-value-size", "2M"});
  Client client = open();
  const std::string value(2 << 20, 'v');
  ASSERT_TRUE(client.put({"large", value}));
  for (const auto& found : client.multi_get(std::vector<std::string_view>(64, "large"))) {
    ASSERT_TRUE(found && found->value().value == value);
  }
}

TEST_F(Library, AsynchronousCallsChainAndEndBeforeTheClientDoes) {
  start_one();
  std::vector<std::string> seen;
  Client* same = nullptr;
  {
    Client client = open();
    same = &client;
    client.async_put({"k", "1"}, nullptr);
    client.async_get("k", [&](const Client::Found& found) {
      seen.push_back(found->value().value);
      EXPECT_EQ(code_of(same->get("k")), ErrorCode::invalid_argument);
      same->async_erase("k", [&](const Client::Erased& erased) {
        seen.emplace_back(*erased ? "erased" : "absent");
      });
    });
  }
  EXPECT_EQ(seen, (std::vector<std::string>{"1", "erased"}));
}

TEST_F(Library, DeadlineTellsASentWriteFromOneThatWasNot) {
  start_one();
  Client client = open({.pending_bytes_max = 10'000});
  ASSERT_TRUE(client.put({"warm", "x"}));
  nodes[0].pause();
  EXPECT_EQ(code_of(client.put({"sent", "x"}, after(100ms))), ErrorCode::unknown_outcome);
  EXPECT_EQ(code_of(client.get("warm", after(50ms))), ErrorCode::unavailable);
  EXPECT_EQ(code_of(client.put({"late", "x"}, after(0ms))), ErrorCode::unavailable);
  Client stranger = open();
  EXPECT_EQ(code_of(stranger.put({"unconnected", "x"}, after(50ms))), ErrorCode::unavailable);
  client.async_put({"bulky", std::string(9'400, 'x')}, nullptr);
  EXPECT_EQ(code_of(client.put({"no room", "x"}, after(50ms))), ErrorCode::unavailable);

  nodes[0].resume();
  EXPECT_TRUE(*client.get("bulky"));
  EXPECT_TRUE(*stranger.get("sent"));
  for (const char* key : {"late", "unconnected", "no room"}) {
    EXPECT_FALSE(*client.get(key)) << key;
  }
}

TEST_F(Library, WaitsForANodeThatRestartsButNotForOneThatNeverAnswered) {
  start_one();
  Client client = open();
  ASSERT_TRUE(client.put({"k", "v"}));
  nodes[0].end(SIGKILL);
  const Client::Found unreached = open().get("k");
  EXPECT_TRUE(unreached.error().message.starts_with("cannot reach " + addresses[0]));
  auto found = std::async([&] { return client.get("k"); });
  nodes.clear();
  add_node({}, addresses[0]);
  EXPECT_EQ((*found.get()).value().value, "v");
}

// As when a node advertises a loopback address, and the client's host has a cluster there.
TEST_F(Library, WritesNothingToAnotherClusterAtAnOwnersAddress) {
  start_one();
  start_one({"--advertise", addresses[0]});
  Client neighbour = open();
  ASSERT_TRUE(neighbour.put({"warm", "x"}));
  Client client = *Client::open({.cluster = {addresses[1]}, .timeout = 1min});
  for (const std::string& key : make_keys(50)) {
    ASSERT_TRUE(client.put({key, "x"}));
    ASSERT_FALSE(*neighbour.get(key));
  }
}

TEST_F(Library, GoesOnWithAClusterThatIsFoundedAnewAtItsAddress) {
  start_one();
  Client client = open();
  ASSERT_TRUE(client.put({"k", "v"}));
  nodes[0].end(SIGKILL);
  add_node({"--bootstrap", "--replicas", "1"}, addresses[0]);
  EXPECT_FALSE(*client.get("k"));
}

TEST_F(Library, WaitsForANodeThatHasYetToJoin) {
  start_one();
  add_node({});
  Client client = *Client::open({.cluster = {addresses[1]}, .timeout = 1min});
  EXPECT_EQ(code_of(client.put({"k", "early"}, after(100ms))), ErrorCode::unavailable);
  ASSERT_EQ(FawnProcess({"cluster", "add", addresses[1], "--cluster", addresses[0]}).end(), 0);
  EXPECT_TRUE(eventually([&] { return client.cas({"k", "v"}, Client::absent).ok(); }));
  EXPECT_EQ((*open().get("k")).value().value, "v");
}

TEST_F(Library, UsesTlsAndThePassword) {
  ASSERT_EQ(FawnProcess({"certs", scratch / "certs"}).end(), 0);
  std::ofstream(scratch / "password") << "secret\n";
  start_one({"--tls-dir", scratch / "certs/localhost", "--password-file", scratch / "password"});
  EXPECT_TRUE(open({.tls_dir = scratch / "certs", .password = "secret"}).put({"k", "v"}));
  const auto wrong = open({.tls_dir = scratch / "certs", .password = "guess"}).erase("k");
  EXPECT_TRUE(wrong.error().message.ends_with("the password is wrong"));
  EXPECT_EQ(code_of(open({.password = "secret"}).erase("k")), ErrorCode::foreign);
  EXPECT_TRUE(*open({.tls_dir = scratch / "certs/admin"}).get("k"));

  EXPECT_FALSE(Client::open({.tls_dir = scratch / "nothing"}));
  EXPECT_FALSE(Client::open({.cluster = {"no port"}}));
  EXPECT_FALSE(Client::open({.cluster = {}}));
}

TEST_F(Library, SendsEachKeyToItsOwner) {
  start_three();
  const auto loop = *actors::EventLoop::create();
  actors::Client admin(*loop, loop->network(), *actors::Address::parse(addresses[0]), 1min);
  const auto gets_by_node = [&] {
    std::map<actors::NodeId, std::uint64_t> gets;
    admin.survey(0, [&](const Result<actors::Survey>& survey) {
      for (const actors::NodeReport& report : *survey) {
        const auto& counts = report.traffic.gets.counts;
        gets[report.node] = std::accumulate(counts.begin(), counts.end(), std::uint64_t{0});
      }
      loop->stop();
    });
    loop->run();
    return gets;
  };
  actors::ClusterMap map;
  admin.fetch_map([&](const Result<actors::ClusterMap>& fetched) { map = *fetched; });
  ASSERT_TRUE(tests::run_until(*loop, [&] { return !map.ranges.empty(); }));

  // Until it has connected to the others, the first node passes their keys on.
  Client client = open();
  const std::vector<std::string> keys = make_keys(300);
  EXPECT_TRUE(eventually([&] {
    auto expected = gets_by_node();
    for (const std::string& key : keys) {
      ++expected[range_at(map.ranges, store::position_of(key))->owner];
    }
    return reads_all(client, keys) && gets_by_node() == expected &&
           std::ranges::none_of(expected, [](const auto& node) { return node.second == 0; });
  }));
}

TEST_F(Library, CountsRightWhenTheOnlyNodeThatItWasToldOfIsKilled) {
  start_three();
  count_through([&] { nodes[0].end(SIGKILL); });
}

TEST_F(Library, LearnsEveryOutcomeWhenANodeStopsInOrder) {
  start_three();
  EXPECT_EQ(count_through([&] { EXPECT_EQ(nodes[1].end(SIGTERM), 0); }), 0);
}

TEST_F(Library, GetsPassOverANodeThatHangs) {
  start_three();
  Client client = open();
  const std::vector<std::string> keys = make_keys(300);
  ASSERT_TRUE(reads_all(client, keys) && reads_all(client, keys));
  nodes[0].pause();
  for (const auto& found :
       client.multi_get(std::vector<std::string_view>(keys.begin(), keys.end()), after(30s))) {
    ASSERT_TRUE(found) << found.error().message;
  }
}

}  // namespace
}  // namespace fawn
