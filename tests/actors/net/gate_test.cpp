#include "actors/net/gate.hpp"

#include <capnp/dynamic.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <list>

#include "actors/net/router.hpp"
#include "actors/net/tls/network.hpp"
#include "actors/wire/items.hpp"
#include "tests/actors/net/party.hpp"
#include "tests/fawn_process.hpp"
#include "tests/scratch_directory.hpp"

namespace fawn::actors {
namespace {

using tests::Party;
using Door = Gate::Door;
using Rights = Gate::Rights;

Packet greeting(bool as_node, std::string_view password = {}) {
  PacketBuilder builder;
  auto hello = builder.message().initHello();
  hello.setPassword(data_of(password));
  if (as_node) {
    hello.initAddress().setHost("127.0.0.1");
  }
  return builder.finish();
}

std::string bytes_of(const Packet& packet) {
  const auto header = frame_header({NodeId{2}, NodeId::none, packet});
  return std::string(header.data(), header.size()).append(packet.bytes());
}

std::optional<Rights> rights_at(const Gate& gate, Door door, Credential credential,
                                const Packet& hello) {
  const auto rights = gate.admit(door, credential, hello.message().getHello());
  return rights ? std::optional(*rights) : std::nullopt;
}

/// Makes `part` each of its kinds in turn, and names those that are permitted.
std::string permitted_kinds(Rights rights, schema::Message::Builder message,
                            capnp::DynamicStruct::Builder part) {
  std::string kinds;
  for (const auto field : part.getSchema().getUnionFields()) {
    part.clear(field);
    if (Gate().permit(Door::node_port, rights, message.asReader())) {
      kinds += std::string(field.getProto().getName()) + ' ';
    }
  }
  return kinds;
}

std::string all_permitted(Rights rights) {
  PacketBuilder builder;
  auto message = builder.message();
  std::string kinds = permitted_kinds(rights, message, message) + "| ";
  kinds += permitted_kinds(rights, message, message.initRequest()) + "| ";
  return kinds + permitted_kinds(rights, message, message.initRequest().initCommand());
}

TEST(Gate, OfEveryMessageInTheSchemaOnlyTheseAreOpenToClients) {
  EXPECT_EQ(all_permitted(Rights::data), "calls scan | routes | ");
  EXPECT_EQ(all_permitted(Rights::administer),
            "calls request scan | identify invite map survey routes | "
            "remove configure acceptLoss flush ");
}

TEST(Gate, OnlyANodeForwardsCalls) {
  PacketBuilder builder;
  builder.message().initCalls().setForwarded(true);
  EXPECT_FALSE(Gate().permit(Door::node_port, Rights::administer, builder.message().asReader()));
  EXPECT_TRUE(Gate().permit(Door::node_port, Rights::node, builder.message().asReader()));
}

TEST(Gate, CertificatesDecideRightsAndThePasswordGivesOnlyData) {
  const Gate gate{true, "secret"};
  for (const Credential lowly : {Credential::none, Credential::client}) {
    EXPECT_EQ(rights_at(gate, Door::node_port, lowly, greeting(false, "secret")), Rights::data);
    EXPECT_FALSE(rights_at(gate, Door::node_port, lowly, greeting(false, "secre")));
    EXPECT_FALSE(rights_at(gate, Door::client_port, lowly, greeting(false)));
  }
  for (const Credential other : {Credential::none, Credential::client, Credential::admin}) {
    EXPECT_FALSE(rights_at(gate, Door::node_port, other, greeting(true, "secret")));
    EXPECT_FALSE(rights_at(gate, Door::dialled, other, greeting(true)));
  }
  EXPECT_EQ(rights_at(gate, Door::node_port, Credential::admin, greeting(false)),
            Rights::administer);
  EXPECT_EQ(rights_at(gate, Door::client_port, Credential::admin, greeting(false)), Rights::data);
  EXPECT_EQ(rights_at(gate, Door::node_port, Credential::node, greeting(true)), Rights::node);
  EXPECT_FALSE(rights_at(gate, Door::client_port, Credential::node, greeting(true)));
}

TEST(Gate, WithoutCertificatesPosingAsANodeIsNoWayRoundThePassword) {
  const Gate gate{false, "secret"};
  EXPECT_FALSE(rights_at(gate, Door::node_port, Credential::none, greeting(true)));
  EXPECT_EQ(rights_at(gate, Door::node_port, Credential::none, greeting(true, "secret")),
            Rights::node);
}

// The command checks its own certificate first, so this speaks for a program that does not.
TEST(Gate, ARunningNodeTakesNeitherAJoinNorACommandFromADataClient) {
  const tests::ScratchDirectory scratch;
  ASSERT_EQ(tests::FawnProcess({"certs", scratch / "certs"}).end(), 0);
  tests::FawnProcess node({"serve", "--bootstrap", "--data-dir", scratch / "data", "--listen",
                           "127.0.0.1:0", "--tls-dir", scratch / "certs/localhost"});
  const Address address = *Address::parse(node.announced("cluster"));
  const auto loop = *EventLoop::create();
  const auto network =
      make_tls_network(*loop, loop->network(), *TlsContext::load(scratch / "certs/client"));
  const auto is_told = [&](const std::string& frames, std::string_view answer) {
    Party client(network->connect(address));
    client.stream->send(std::string(preamble) + frames);
    return tests::run_until(*loop, [&] { return client.heard(answer); });
  };
  EXPECT_TRUE(is_told(bytes_of(greeting(true)), "only a node's certificate can act as a node"));
  PacketBuilder builder;
  builder.message().initRequest().initCommand().initRemove();
  EXPECT_TRUE(is_told(bytes_of(greeting(false)) + bytes_of(builder.finish()),
                      "that needs an administrator's certificate"));
}

class NodePort : public testing::Test, Observer, Router::Endpoint {
protected:
  NodePort() { router.attach(NodeId{1}, *this); }

  Party& dial() { return parties.emplace_back(loop->network().connect(listener->address())); }

  /// Returns once the router has answered.
  Party& greet(bool as_node) {
    Party& party = dial();
    party.stream->send(std::string(preamble) + bytes_of(greeting(as_node)));
    until([&] { return party.received.size() > preamble.size(); });
    return party;
  }

  bool until(const std::function<bool()>& condition) { return tests::run_until(*loop, condition); }

  void deliver(const Envelope& envelope) override { delivered.push_back(envelope); }
  void on_absent(NodeId /*peer*/) override { ++absences; }
  void on_refusals(std::string_view /*node*/, std::string_view cause,
                   std::uint64_t count) override {
    refusals.insert(refusals.end(), count, std::string(cause));
  }

  std::unique_ptr<EventLoop> loop = *EventLoop::create();
  std::vector<Envelope> delivered;
  std::vector<std::string> refusals;
  int absences = 0;
  Router router{*loop,
                loop->network(),
                *this,
                {.address = {"here", 1},
                 .boot = 100,
                 .link_bytes_max = 1 << 20,
                 .clients_max = 1,
                 .strangers_max = 2,
                 .client_links_bytes_max = 1 << 20}};
  std::unique_ptr<Listener> listener = *loop->network().listen(
      {"127.0.0.1", 0},
      [this](auto stream) { router.accept(std::move(stream), {}, Router::Access::everything); });
  std::list<Party> parties;
};

TEST_F(NodePort, ClientsAreCappedWithoutKeepingNodesOut) {
  EXPECT_TRUE(greet(false).heard("here"));
  const Party& surplus = greet(false);
  EXPECT_TRUE(surplus.heard("too many open connections") && !surplus.heard("here"));
  EXPECT_TRUE(greet(true).heard("here"));
  parties.clear();
  EXPECT_TRUE(until([&] { return greet(false).heard("here"); }));
}

TEST_F(NodePort, StrangersGiveWayAndTimeOut) {
  for (int i = 0; i < 3; ++i) {
    dial();
  }
  ASSERT_TRUE(until([&] { return !refusals.empty(); }));
  EXPECT_TRUE(refusals[0].ends_with("too many connections were waiting to be let in"));
  const Party& node = greet(true);
  ASSERT_TRUE(until([&] { return std::ranges::count_if(parties, &Party::closed) == 3; }));
  EXPECT_TRUE(refusals.back().ends_with("it did not authenticate in time"));
  EXPECT_FALSE(node.closed());
}

TEST_F(NodePort, ClientCannotReportANodeAbsent) {
  const Party& client = greet(false);
  PacketBuilder builder;
  builder.message().setNoSuchNode();
  client.stream->send(bytes_of(builder.finish()));
  ASSERT_TRUE(until([&] { return client.heard("only a node may send that"); }));
  EXPECT_EQ(absences, 0);
}

TEST_F(NodePort, ClientHearsTheLimitOfAFrame) {
  const Party& client = greet(false);
  PacketBuilder builder;
  builder.message().initRaft(client_frame_bytes_max);
  client.stream->send(bytes_of(builder.finish()).substr(0, 100));
  EXPECT_TRUE(until([&] { return client.heard("limit of 1 to 68157440"); }));
}

TEST_F(NodePort, ClientIsClosedWhenUnfinishedFramesPassTheirSharedLimit) {
  const Party& node = greet(true);
  const Party& client = greet(false);
  PacketBuilder builder;
  builder.message().initRaft(4 << 20);
  const std::string half = bytes_of(builder.finish()).substr(0, 2 << 20);
  node.stream->send(half);
  client.stream->send(half);
  ASSERT_TRUE(until([&] { return client.closed(); }));
  EXPECT_TRUE(refusals.back().ends_with("the clients' buffers were full"));
  EXPECT_FALSE(node.closed());
}

TEST_F(NodePort, DrainingWaitsForCallsThatWereTakenAndTakesNoMore) {
  const Party& client = greet(false);
  const auto call = [&](std::uint64_t batch) {
    PacketBuilder builder;
    builder.message().initCalls().setBatch(batch);
    builder.message().getCalls().initOperations(2);
    client.stream->send(bytes_of(builder.finish()));
  };
  const auto answer_one = [&] {
    PacketBuilder builder;
    builder.message().initReceipts().setBatch(1);
    builder.message().getReceipts().initReceipts(1);
    router.send(NodeId{1}, delivered.at(0).from, builder.finish());
  };
  call(1);
  ASSERT_TRUE(until([&] { return delivered.size() == 1; }));
  bool drained = false;
  router.drain_clients([&] { drained = true; });
  answer_one();
  call(2);
  const Packet refusal = refusal_packet(2, schema::Refusal::Reason::BUSY);
  ASSERT_TRUE(until([&] { return client.heard(refusal.bytes()); }));
  EXPECT_TRUE(!drained && delivered.size() == 1);
  answer_one();
  loop->stop();
  loop->run();
  EXPECT_TRUE(drained);
}

}  // namespace
}  // namespace fawn::actors
