#include <gtest/gtest.h>

#include "tests/tools/http/rig.hpp"

namespace fawn::tools::http {
namespace {

using namespace std::chrono_literals;

TEST(Http, ARequestMayArriveInPiecesOfAnySize) {
  const std::string_view request =
      "GET /metrics?x=1 HTTP/1.1\r\nHost: a\r\nauthorization: basic dTpwOnc=\r\n\r\n";
  for (std::size_t piece_bytes = 1; piece_bytes <= request.size(); ++piece_bytes) {
    Rig rig;
    const auto visitor = rig.send(request, piece_bytes);
    ASSERT_EQ(rig.requests.size(), 1U) << piece_bytes;
    EXPECT_EQ(rig.requests[0].first.path, "/metrics");
    EXPECT_EQ(rig.requests[0].first.password, "p:w");
    rig.requests[0].second({200, "fine"});
    EXPECT_TRUE(visitor->received.ends_with("Content-Length: 4\r\n\r\nfine"));
    visitor->server->on_drained();
    EXPECT_EQ(visitor->server, nullptr);
  }
}

TEST(Http, HeadGetsTheLengthWithoutTheBody) {
  Rig rig;
  const auto visitor = rig.send("HEAD / HTTP/1.0\r\n\r\n");
  visitor->server->on_end();
  rig.requests.at(0).second({200, "fine"});
  EXPECT_TRUE(visitor->received.ends_with("Content-Length: 4\r\n\r\n"));
}

TEST(Http, BadRequestsAreRefusedWithTheirStatus) {
  std::string many_fields = "GET / HTTP/1.1\r\n";
  while (many_fields.size() <= Server::request_bytes_max) {
    many_fields += "Name: value\r\n";
  }
  const std::vector<std::pair<std::string, std::string>> cases{
      {"get key\r\n\r\n", "400"},
      {"\x16\x03\x01 a TLS greeting", "400"},
      {"POST / HTTP/1.1\r\nContent-Length: 1\r\n\r\nx", "405"},
      {"GET / HTTP/1.1\r\nContent-Length: 1\r\n\r\nx", "413"},
      {"GET / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n", "413"},
      {"GET /" + std::string(Server::request_bytes_max, 'a') + " HTTP/1.1\r\n\r\n", "431"},
      {many_fields + "\r\n", "431"}};
  for (const auto& each : cases) {
    for (const std::size_t piece_bytes : {100, 1 << 20}) {
      Rig rig;
      const auto visitor = rig.send(each.first, piece_bytes);
      EXPECT_EQ(visitor->received.substr(0, 12), "HTTP/1.1 " + each.second)
          << each.first.substr(0, 40);
      EXPECT_TRUE(rig.requests.empty());
      EXPECT_EQ(rig.refusals.size(), 1U);
    }
  }
}

TEST(Http, EachConnectionIsClosedWhenItsOwnTimeIsUp) {
  Rig rig;
  const auto trickling = rig.send("GET / HT");
  rig.executor.advance(Server::patience - 1s);
  trickling->server->on_bytes("T");
  const auto unanswered = rig.send("GET / HTTP/1.1\r\n\r\n");
  rig.executor.advance(1s);
  EXPECT_EQ(trickling->server, nullptr);
  EXPECT_NE(unanswered->server, nullptr);
  rig.executor.advance(Server::patience);
  EXPECT_EQ(unanswered->server, nullptr);
  rig.requests.at(0).second({200, "late"});
  EXPECT_EQ(unanswered->received, "");
  EXPECT_EQ(rig.refusals.size(), 1U);
}

TEST(Http, AConnectionPastTheCapClosesTheOldest) {
  Rig rig;
  std::vector<std::shared_ptr<Visitor>> idle(Server::connections_max);
  std::ranges::generate(idle, [&rig] { return rig.connect(); });
  EXPECT_NE(idle[0]->server, nullptr);
  rig.send("GET /healthz HTTP/1.1\r\n\r\n");
  EXPECT_EQ(idle[0]->server, nullptr);
  EXPECT_NE(idle[1]->server, nullptr);
  EXPECT_EQ(rig.requests.size(), 1U);
}

}  // namespace
}  // namespace fawn::tools::http
