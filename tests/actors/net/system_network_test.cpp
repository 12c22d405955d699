#include <gtest/gtest.h>
#include <sys/resource.h>

#include <csignal>
#include <filesystem>
#include <list>
#include <thread>

#include "actors/net/resolver.hpp"
#include "tests/actors/net/party.hpp"

namespace fawn::actors {
namespace {

using namespace std::chrono_literals;
using tests::Party;

class Loop : public testing::TestWithParam<store::IoMethod> {
protected:
  Network& network() { return loop->network(); }

  bool run_until(const std::function<bool()>& condition) {
    return tests::run_until(*loop, condition);
  }

  Result<Address> serve(const std::string& host = "127.0.0.1") {
    auto made = network().listen({host, 0}, [this](std::unique_ptr<Stream> stream) {
      servers.emplace_back(std::move(stream)).react = react;
    });
    if (!made) {
      return made.error();
    }
    listener = *std::move(made);
    return listener->address();
  }

  Party& dial(const Address& address) { return clients.emplace_back(network().connect(address)); }

  void expect_echo(const Address& address) {
    Party& client = dial(address);
    client.stream->send("ping");
    EXPECT_TRUE(run_until([&] { return client.received == "ping" || client.error; }));
    EXPECT_FALSE(client.error) << client.error->message;
  }

  std::unique_ptr<EventLoop> loop = *EventLoop::create(GetParam());
  std::unique_ptr<Listener> listener;
  std::list<Party> servers;
  std::list<Party> clients;
  std::function<void(Party&, std::string_view)> react = [](Party& peer, std::string_view bytes) {
    peer.stream->send(bytes);
  };
};

TEST_P(Loop, RunsPostedThenIdleThenTimedTasks) {
  std::string order;
  loop->post([&] {
    order += 'a';
    loop->after(20ms, [&] { order += 'd'; });
    loop->after(40ms, [&] { order += 'e'; });
  });
  loop->when_idle([&] { order += 'c'; });
  loop->post([&] { order += 'b'; });
  ASSERT_TRUE(run_until([&] { return order.size() == 5; }));
  EXPECT_EQ(order, "abcde");
}

TEST_P(Loop, WakesForAnotherThreadASignalAndTheDisk) {
  std::thread other([remote = loop->remote(), this] { remote([this] { loop->stop(); }); });
  loop->run();
  other.join();

  bool signalled = false;
  loop->on_signal(SIGUSR1, [&] {
    signalled = true;
    loop->stop();
  });
  std::raise(SIGUSR1);
  loop->run();
  EXPECT_TRUE(signalled);

  loop->disk().list("/", [this](const auto& entries) {
    EXPECT_FALSE(entries->empty());
    loop->stop();
  });
  loop->run();
}

TEST_P(Loop, TasksThatNeverEndDoNotStarveSockets) {
  const auto spin = [this](const auto& self) -> void { loop->post([self] { self(self); }); };
  spin(spin);
  expect_echo(*serve());
}

TEST_P(Loop, ConnectsByNameAndOverIpv6) {
  const Address named = *serve("localhost");
  expect_echo(named);
  expect_echo({"127.0.0.1", named.port});
  const auto six = serve("::1");
  if (!six) {
    GTEST_SKIP() << six.error().message;
  }
  expect_echo(*six);
}

TEST_P(Loop, NamesATakenPortAndARefusal) {
  const Address address = *serve();
  const auto second = network().listen(address, {});
  ASSERT_FALSE(second);
  EXPECT_NE(second.error().message.find(address.text() + ": the port is already in use"),
            std::string::npos);

  listener.reset();
  Party& client = dial(address);
  ASSERT_TRUE(run_until([&] { return client.error.has_value(); }));
  EXPECT_EQ(client.error->code, ErrorCode::not_found);
  EXPECT_TRUE(network().listen(address, {}));
}

TEST_P(Loop, APausedReaderPushesBackAndLosesNothing) {
  react = [](Party& peer, std::string_view) { peer.stream->set_reading(false); };
  Party& client = dial(*serve());
  std::string sent;
  while (sent.size() < (24 << 20)) {
    sent += std::to_string(sent.size() * 1'000'003);
  }
  client.stream->send(sent);
  ASSERT_TRUE(run_until([&] { return !servers.empty() && !servers.front().received.empty(); }));
  Party& server = servers.front();
  const std::size_t first = server.received.size();
  int turns = 0;
  run_until([&] { return ++turns > 50; });
  EXPECT_EQ(server.received.size(), first);
  EXPECT_GT(client.stream->queued_bytes(), 0);

  server.react = [this](Party& peer, std::string_view) {
    peer.stream->set_reading(false);
    loop->post([&peer] { peer.stream->set_reading(true); });
  };
  server.stream->set_reading(true);
  ASSERT_TRUE(run_until([&] { return client.drains == 1; }));
  client.stream.reset();
  ASSERT_TRUE(run_until([&] { return server.ended; }));
  EXPECT_TRUE(server.received == sent);
}

TEST_P(Loop, AStreamMayBeDestroyedInsideItsHandler) {
  react = [](Party& peer, std::string_view) { peer.stream.reset(); };
  Party& client = dial(*serve());
  client.stream->send(std::string(1 << 20, 'x'));
  EXPECT_TRUE(run_until([&] { return client.ended || client.error; }));
}

TEST_P(Loop, ServesMoreConnectionsAtOnceThanItHasBuffers) {
  const Address address = *serve();
  constexpr std::size_t count = 1200;
  for (std::size_t i = 1; i <= count; ++i) {
    dial(address);
    ASSERT_TRUE(i % 100 != 0 || run_until([&] { return servers.size() == i; }));
  }
  for (Party& client : clients) {
    client.stream->send("hello");
  }
  EXPECT_TRUE(run_until([&] {
    return std::all_of(clients.begin(), clients.end(),
                       [](Party& each) { return each.received == "hello"; });
  }));
}

TEST_P(Loop, TurnsConnectionsAwayBeforeDescriptorsRunOut) {
  rlimit saved{};
  getrlimit(RLIMIT_NOFILE, &saved);
  const rlimit low{64, saved.rlim_max};
  setrlimit(RLIMIT_NOFILE, &low);
  const Address address = *serve();
  do {
    dial(address).stream->send("x");
    run_until([&] {
      return !clients.back().received.empty() || clients.back().ended || clients.back().error;
    });
  } while (clients.back().received == "x");
  std::FILE* file = std::tmpfile();
  EXPECT_NE(file, nullptr);
  std::fclose(file);

  clients.clear();
  servers.clear();
  EXPECT_TRUE(run_until(
      [] { return std::distance(std::filesystem::directory_iterator("/proc/self/fd"), {}) < 40; }));
  expect_echo(address);
  setrlimit(RLIMIT_NOFILE, &saved);
}

TEST_P(Loop, APeerThatHasFinishedSendingIsStillAnswered) {
  react = nullptr;
  Endpoint endpoint = resolve_now(*serve())->front();
  const store::Descriptor client(socket(AF_INET, SOCK_STREAM, 0));
  ASSERT_EQ(connect(client.get(), endpoint.get(), endpoint.bytes), 0);
  ASSERT_EQ(write(client.get(), "ask", 3), 3);
  shutdown(client.get(), SHUT_WR);
  ASSERT_TRUE(run_until([&] { return !servers.empty() && servers.front().ended; }));
  Party& server = servers.front();
  server.stream->send(server.received + "ed");
  EXPECT_EQ(server.stream->queued_bytes(), 5);
  ASSERT_TRUE(run_until([&] { return server.drains == 1; }));
  std::string reply(5, ' ');
  EXPECT_EQ(read(client.get(), reply.data(), reply.size()), 5);
  EXPECT_EQ(reply, "asked");
}

INSTANTIATE_TEST_SUITE_P(Sockets, Loop,
                         testing::Values(store::IoMethod::automatic, store::IoMethod::threads),
                         [](const auto& each) { return std::string(name_of(each.param)); });

TEST(Address, ReadsWhatItWritesAndRefusesTheRest) {
  for (const char* good : {"127.0.0.1:0", "db-1.example:65535", "[::1]:7400", "[fe80::1%eth0]:1"}) {
    EXPECT_EQ(Address::parse(good)->text(), good);
  }
  for (const char* bad :
       {"", "host", ":80", "host:", "host:65536", "host:-1", "host:8o", "::1", "::1:80", "[::1]",
        "[host]:80", "10.1:80", "300.0.0.1:80", "a b:80", "http://host:80"}) {
    EXPECT_FALSE(Address::parse(bad)) << bad;
  }
}

}  // namespace
}  // namespace fawn::actors
