#include <gtest/gtest.h>

#include <list>

#include "actors/net/tls/network.hpp"
#include "tests/actors/net/party.hpp"
#include "tests/fawn_process.hpp"
#include "tests/scratch_directory.hpp"

namespace fawn::actors {
namespace {

using namespace std::chrono_literals;
using tests::Party;

class Tls : public testing::Test {
protected:
  void SetUp() override { ASSERT_EQ(tests::FawnProcess({"certs", scratch / "ours"}).end(), 0); }

  Network& as(const std::string& holder, TlsAdmission admission = {}) {
    admission.on_refusal = [this](const std::string& line) { refusals.push_back(line); };
    return *networks.emplace_back(make_tls_network(
        *loop, loop->network(), *TlsContext::load(scratch / holder), std::move(admission)));
  }

  void serve(const TlsAdmission& admission = {}, const std::string& host = "127.0.0.1") {
    listener = *as("ours/localhost", admission).listen({host, 0}, [this](auto stream) {
      servers.emplace_back(std::move(stream));
    });
  }

  Party& dial(Network& network) {
    return clients.emplace_back(network.connect(listener->address()));
  }
  bool until(const std::function<bool()>& condition) { return tests::run_until(*loop, condition); }

  std::string failure_of(Party& client) {
    EXPECT_TRUE(until([&] { return client.error && !refusals.empty(); }));
    EXPECT_TRUE(servers.empty());
    return client.error ? client.error->message : "";
  }

  tests::ScratchDirectory scratch;
  std::unique_ptr<EventLoop> loop = *EventLoop::create();
  std::list<std::unique_ptr<Network>> networks;
  std::unique_ptr<Listener> listener;
  std::list<Party> servers;
  std::list<Party> clients;
  std::vector<std::string> refusals;
};

TEST_F(Tls, EachSideLearnsWhatTheOtherIs) {
  serve({.certificate_required = false});
  for (const auto& expected : {std::pair{"ours", Credential::none},
                               {"ours/client", Credential::client},
                               {"ours/admin", Credential::admin},
                               {"ours/localhost", Credential::node}}) {
    const Party& client = dial(as(expected.first));
    ASSERT_TRUE(until([&] { return servers.size() == clients.size(); }));
    EXPECT_EQ(servers.back().stream->credential(), expected.second);
    EXPECT_EQ(client.stream->credential(), Credential::node);
  }
}

TEST_F(Tls, ReaderPushesBackAndThenGetsEveryByteAndTheEnd) {
  serve();
  Party& client = dial(as("ours/client"));
  std::string sent = "before the handshake";
  client.stream->send(sent);
  ASSERT_TRUE(until([&] { return !servers.empty() && servers.back().received == sent; }));
  Party& server = servers.back();
  server.stream->set_reading(false);
  for (std::size_t size = 1; sent.size() < (40 << 20); size = size * 7 % 100'003) {
    const std::string piece(size, static_cast<char>(size));
    client.stream->send(piece);
    sent += piece;
  }
  const auto until_then = loop->now() + 50ms;
  until([&] { return loop->now() > until_then; });
  EXPECT_EQ(server.received, "before the handshake");
  EXPECT_GT(client.stream->queued_bytes(), 1 << 20);

  client.drains = 0;
  server.stream->set_reading(true);
  ASSERT_TRUE(until([&] { return client.drains > 0; }));
  EXPECT_EQ(client.stream->queued_bytes(), 0);
  clients.clear();
  ASSERT_TRUE(until([&] { return server.closed(); }));
  EXPECT_TRUE(server.ended && server.received == sent);
}

TEST_F(Tls, ClientRefusesAServerOfAnotherName) {
  serve({}, "127.0.0.2");
  EXPECT_EQ(failure_of(dial(as("ours/client"))),
            "its certificate is for another host name or address");
}

TEST_F(Tls, ClientRefusesAServerOfAnotherAuthority) {
  ASSERT_EQ(tests::FawnProcess({"certs", scratch / "theirs"}).end(), 0);
  serve();
  EXPECT_EQ(failure_of(dial(as("theirs/client"))),
            "its certificate was signed by another CA than the one in ca.crt");
}

TEST_F(Tls, BothSidesSayThatACertificateIsMissing) {
  serve();
  EXPECT_TRUE(failure_of(dial(as("ours"))).starts_with("it needs a certificate"));
  EXPECT_EQ(refusals.at(0), "refused a connection from 127.0.0.1: it gave no certificate");
}

TEST_F(Tls, StalledHandshakeIsClosedButAFinishedOneIsNot) {
  serve({.handshake_time = 2s});
  const Party& sound = dial(as("ours/client"));
  ASSERT_TRUE(until([&] { return !servers.empty(); }));
  const Party& silent = dial(loop->network());
  const Party& halfway = dial(loop->network());
  halfway.stream->send("\x16\x03");
  ASSERT_TRUE(until([&] { return silent.closed() && halfway.closed(); }));
  EXPECT_EQ(refusals.size(), 2);
  EXPECT_FALSE(sound.closed());
}

TEST_F(Tls, IdleConnectionsGiveWayToOneThatShakesHands) {
  serve({.handshake_time = 1h, .handshakes_max = 3});
  for (int i = 0; i < 5; ++i) {
    dial(loop->network());
  }
  ASSERT_TRUE(until([&] { return refusals.size() == 2; }));
  dial(as("ours/client"));
  ASSERT_TRUE(until([&] { return servers.size() == 1; }));
  EXPECT_EQ(refusals.size(), 3);
}

}  // namespace
}  // namespace fawn::actors
