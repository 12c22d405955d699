#include <fmt/core.h>
#include <gtest/gtest.h>

#include <random>

#include "actors/protocols/pipeline/memory.hpp"
#include "tests/actors/protocols/memcached/rig.hpp"

namespace fawn::actors {
namespace {

using namespace std::chrono_literals;
using namespace std::string_literals;
using Keys = std::vector<std::string>;

constexpr std::size_t mebibyte = std::size_t{1} << 20;
const std::string version = "VERSION 1.6.18\r\n";

std::string set(std::string_view key, std::string_view value) {
  return fmt::format("set {} 0 0 {}\r\n{}\r\n", key, value.size(), value);
}

std::string item(std::string_view key, std::string_view value) {
  return fmt::format("VALUE {} 0 {}\r\n{}\r\n", key, value.size(), value);
}

std::string repeat(std::string_view text, std::size_t times) {
  std::string result;
  while (times-- > 0) {
    result += text;
  }
  return result;
}

std::string binary_get(std::string_view key) {
  std::string packet(24, '\0');
  packet[0] = '\x80';
  packet[3] = packet[11] = static_cast<char>(key.size());
  return packet.append(key);
}

TEST(Pipeline, OnlyCallsThatConflictOnAKeyWait) {
  Rig rig;
  Peer& peer = rig.connect();
  peer.unsent = set("a", "1") + "get a b b\r\n" + set("b", "2") + set("c", "3");
  rig.carry();
  EXPECT_EQ(rig.service.keys_in_flight(), (Keys{"a", "b", "b", "c"}));
  EXPECT_EQ(
      rig.ask(peer, "get b\r\n"),
      "STORED\r\n" + item("a", "1") + "END\r\nSTORED\r\nSTORED\r\n" + item("b", "2") + "END\r\n");
}

TEST(Pipeline, TheFirstOfTwoMetaGetsWinsTheRightToRecache) {
  Rig rig;
  rig.ask(set("k", "1") + "md k I\r\n");
  EXPECT_EQ(rig.ask("mg k\r\nmg k\r\n"), "HD X W\r\nHD Z X\r\n");
}

TEST(Pipeline, FlushAndStatsComeBetweenEarlierAndLaterCalls) {
  Rig rig;
  EXPECT_EQ(rig.ask(set("a", "1") + "flush_all\r\n" + set("b", "2") + "get a b\r\n"),
            "STORED\r\nOK\r\nSTORED\r\n" + item("b", "2") + "END\r\n");
  const std::string reply = rig.ask(set("c", "3") + "stats\r\n" + set("d", "4"));
  EXPECT_NE(reply.find("STAT curr_items 2\r\n"), std::string::npos);
  EXPECT_NE(reply.find("STAT get_misses 1\r\n"), std::string::npos);
}

TEST(Pipeline, ASaturatedServiceIsGivenNothingAndEveryClientIsServed) {
  Rig rig;
  rig.service.calls_max = 3;
  Peer& first = rig.connect();
  Peer& second = rig.connect();
  first.unsent = second.unsent = repeat("get k\r\n", 20'000);
  rig.carry();
  EXPECT_EQ(rig.service.calls.size(), 3U);
  EXPECT_FALSE(second.server_reads);
  rig.settle();
  EXPECT_EQ(first.received, repeat("END\r\n", 20'000));
  EXPECT_EQ(second.received, first.received);
}

TEST(Pipeline, ValuesOfEverySizeComeBackInOrder) {
  Rig rig;
  std::string keys;
  std::string expected;
  for (const std::size_t size : {0, 5, 1 << 20, 100, 70'000, 1, 1 << 20, 1 << 20, 3000, 1 << 19}) {
    const std::string key = std::to_string(keys.size());
    const std::string value(size, key.back());
    rig.ask(set(key, value));
    keys += " " + key;
    expected += item(key, value);
  }
  EXPECT_TRUE(rig.ask("get" + repeat(keys, 3) + "\r\n") == repeat(expected, 3) + "END\r\n");
}

TEST(Pipeline, ADeferredGetDoesNotSeeALaterWrite) {
  Rig rig;
  const std::string large(100'000, 'x');
  rig.ask(set("k", large));
  EXPECT_TRUE(rig.ask("get absent k\r\n" + set("k", "new")) ==
              item("k", large) + "END\r\nSTORED\r\n");
}

TEST(Memory, AClientThatNeverReadsHoldsOneWindow) {
  Rig rig;
  rig.ask(set("k", std::string(mebibyte, 'x')));
  Peer& peer = rig.connect();
  peer.reads = false;
  rig.ask(peer, repeat("get" + repeat(" k", 65'536) + "\r\n", 4));
  EXPECT_GE(rig.service.answered_bytes, mebibyte);
  EXPECT_LE(rig.service.answered_bytes, MemoryAccount::window_bytes + mebibyte);
  EXPECT_FALSE(peer.unsent.empty());
}

std::ptrdiff_t closed_peers(const Rig& rig) {
  return std::ranges::count_if(rig.peers, &Peer::closed);
}

TEST(Memory, SlowUploadsCostOnlyWhatHasCome) {
  Rig rig;
  const std::string upload = set("k", std::string(mebibyte, 'x'));
  for (int count = 0; count < 150; ++count) {
    rig.connect();
  }
  Peer& quick = rig.connect();
  const std::string value(100'000, 'y');
  for (std::size_t sent = 0; sent < upload.size(); sent += 20'000) {
    for (int index = 0; index < 150; ++index) {
      rig.peers[index].unsent += upload.substr(sent, 20'000);
    }
    rig.settle();
    ASSERT_TRUE(rig.ask(quick, set("q", value) + "get q\r\n") ==
                "STORED\r\n" + item("q", value) + "END\r\n")
        << sent;
    rig.executor.advance(1s);
  }
  EXPECT_EQ(std::ranges::count(rig.peers, "STORED\r\n", &Peer::received), 150);
}

TEST(Memory, SlowClientsAreClosedOnlyWhenOthersNeedTheirMemory) {
  Rig rig;
  const std::string most = fmt::format("set k 0 0 {}\r\n", mebibyte) + std::string(1'000'000, 'x');
  for (int count = 0; count < 200; ++count) {
    rig.ask(most);
  }
  rig.executor.advance(1min);
  EXPECT_EQ(closed_peers(rig), 0);

  for (int count = 0; count < 70; ++count) {
    rig.ask(most);
  }
  EXPECT_EQ(rig.ask(set("small", "1")), "STORED\r\n");
  Peer& honest = rig.connect();
  EXPECT_EQ(rig.ask(honest, set("large", std::string(mebibyte, 'y'))), "");
  for (int index = 0; index < 200; ++index) {
    rig.peers[index].unsent += "a trickle";
  }
  rig.settle();
  rig.executor.advance(1s);
  EXPECT_EQ(rig.ask(honest, ""), "STORED\r\n");
  EXPECT_GE(closed_peers(rig), 100);
}

/// Lets time pass until the server has read all that `peer` has to send.
void send_without_reading(Rig& rig, Peer& peer, std::string bytes) {
  peer.reads = false;
  peer.unsent = std::move(bytes);
  for (int round = 0; round < 100 && !peer.unsent.empty(); ++round) {
    rig.settle();
    rig.executor.advance(100ms);
  }
  peer.reads = true;
}

TEST(Backlog, OfAClientThatReadsOnlyAtTheEndIsAnswered) {
  Rig rig;
  const std::string key(250, 'k');
  const std::string value(4000, 'x');
  rig.ask(set(key, value));
  Peer& peer = rig.connect();
  send_without_reading(rig, peer, repeat("get " + key + "\r\n", 3000));
  EXPECT_TRUE(peer.unsent.empty());
  EXPECT_TRUE(rig.ask(peer, "") == repeat(item(key, value) + "END\r\n", 3000));
}

TEST(Backlog, PastTheLimitEndsInAnErrorAfterWholeReplies) {
  Rig rig;
  const std::string value(mebibyte, 'x');
  rig.ask(set("k", value));
  Peer& peer = rig.connect();
  send_without_reading(
      rig, peer,
      "get" + repeat(" k", 20) + repeat(" absent", 300) + "\r\n" + repeat(set("late", value), 70));
  EXPECT_TRUE(peer.unsent.empty());
  const std::string reply = rig.ask(peer, "");
  const std::string answered = repeat(item("k", value), 20) + "END\r\n";
  ASSERT_TRUE(reply.starts_with(answered));
  EXPECT_TRUE(reply.substr(answered.size()).starts_with("SERVER_ERROR too many requests"));
  EXPECT_TRUE(peer.closed);
  EXPECT_EQ(rig.ask("get late\r\n"), "END\r\n");
}

TEST(Memory, MoreLargeReadersThanTheBudgetHoldsAreAllServed) {
  Rig rig;
  const std::string value(100'000, 'x');
  rig.ask(set("k", value));
  for (int count = 0; count < 300; ++count) {
    rig.connect().unsent = "get k k\r\n";
  }
  rig.settle();
  const std::string expected = repeat(item("k", value), 2) + "END\r\n";
  EXPECT_EQ(std::count_if(rig.peers.begin(), rig.peers.end(),
                          [&](const Peer& peer) { return peer.received == expected; }),
            300);
}

TEST(Failure, IsAnErrorWithItsCauseAndNeverAMiss) {
  Rig rig;
  rig.service.faults["down"] = {Outcome::Status::failed, "no replica\r\nanswers"};
  rig.service.faults["late"] = {Outcome::Status::unknown, "timed out"};
  const std::string down = "SERVER_ERROR no replica  answers\r\n";
  rig.ask(set("a", "1"));
  EXPECT_EQ(rig.ask("get a down a down\r\nget a\r\n"),
            item("a", "1") + down + item("a", "1") + "END\r\n");
  EXPECT_EQ(rig.ask("mg down v q\r\ndelete down\r\nme down\r\n"), repeat(down, 3));
  EXPECT_EQ(rig.ask(set("late", "1")), "SERVER_ERROR outcome unknown: timed out\r\n");
  std::string quiet_get = binary_get("down");
  quiet_get[1] = '\x09';
  const std::string reply = rig.ask(quiet_get);
  EXPECT_EQ(reply.substr(6, 2), "\x00\x86"s);
  EXPECT_EQ(reply.substr(24), "no replica  answers");
}

TEST(Closing, AHalfClosedClientGetsItsReplies) {
  Rig rig;
  Peer& peer = rig.connect();
  peer.unsent = set("a", "1") + "get a\r\nset half 0 0 5\r\nab";
  rig.carry();
  peer.handler->on_end();
  EXPECT_EQ(rig.ask(peer, ""), "STORED\r\n" + item("a", "1") + "END\r\n");
  EXPECT_TRUE(peer.closed);
  EXPECT_EQ(rig.ask("get half\r\n"), "END\r\n");
}

TEST(Closing, WritesThatCameBeforeAResetAreCarriedOut) {
  Rig rig;
  Peer& peer = rig.connect();
  peer.unsent = set("n", "0") + repeat("incr n 1 noreply\r\nget n\r\n", 500);
  rig.carry();
  peer.handler->on_error({ErrorCode::io, "reset"});
  rig.settle();
  EXPECT_EQ(rig.ask("get n\r\n"), item("n", "500") + "END\r\n");
  EXPECT_NE(rig.ask("stats\r\n").find("STAT curr_connections 2\r\n"), std::string::npos);
}

TEST(Closing, DrainAnswersWhatWasTakenAndWaitsOnlySoLongForAClientThatDoesNotRead) {
  Rig rig;
  Peer& polite = rig.connect();
  Peer& deaf = rig.connect();
  deaf.reads = false;
  polite.unsent = deaf.unsent = set("a", "1");
  rig.carry();
  bool drained = false;
  rig.server.drain([&drained] { drained = true; });
  EXPECT_EQ(rig.ask(polite, "version\r\n"), "STORED\r\n");
  EXPECT_TRUE(polite.closed);
  EXPECT_FALSE(drained);
  EXPECT_TRUE(rig.executor.run_until([&drained] { return drained; }, 5s));
  EXPECT_TRUE(deaf.closed);
}

TEST(Accept, AClientPastTheLimitIsToldSo) {
  Rig rig({.connections_max = 1});
  Peer& first = rig.connect();
  EXPECT_EQ(rig.ask("version\r\n"), "ERROR Too many open connections\r\n");
  EXPECT_TRUE(rig.peers.back().closed);
  rig.ask(first, "quit\r\n");
  EXPECT_EQ(rig.ask("version\r\n"), version);
}

TEST(Accept, FawnsOwnProtocolIsHandedOver) {
  std::string seen;
  Rig rig({.handover = [&seen](std::unique_ptr<Stream> stream, std::string_view bytes) {
    seen = bytes;
    stream.reset();
  }});
  EXPECT_EQ(rig.ask("\xFAhello"), "");
  EXPECT_EQ(seen, "\xFAhello");
}

TEST(Expiry, FollowsTheClock) {
  Rig rig;
  rig.ask("set month 0 2592000 1\r\nm\r\nset far 0 4102444800 1\r\nf\r\nset soon 0 2 1\r\ns\r\n");
  EXPECT_EQ(rig.ask("mg soon t T10 t2\r\n"), "CLIENT_ERROR duplicate flag\r\n");
  EXPECT_EQ(rig.ask("mg soon t T10\r\nmg soon T3 t\r\n"), "HD t2\r\nHD t3\r\n");
  rig.executor.advance(3s);
  EXPECT_EQ(rig.ask("mg soon\r\nadd soon 0 0 1\r\nx\r\n"), "EN\r\nSTORED\r\n");
  rig.executor.advance(30 * 24h - 4s);
  EXPECT_EQ(rig.ask("mg month t\r\n"), "HD t1\r\n");
  rig.executor.advance(1s);
  EXPECT_EQ(rig.ask("get month far\r\n"), item("far", "f") + "END\r\n");
}

TEST(Expiry, ADelayedFlushIsGivenItsTime) {
  Rig rig;
  rig.ask("flush_all 10\r\nflush_all -1\r\nflush_all 2592001 noreply\r\n");
  EXPECT_EQ(rig.service.flushes, (std::vector<std::int64_t>{1'800'000'010'000, 0, 0}));
}

TEST(Tokens, TouchKeepsTheTokenAndAWriteDoesNot) {
  Rig rig;
  EXPECT_EQ(rig.ask("ms k 1 c\r\n1\r\ntouch k 100\r\nmg k c\r\n"), "HD c1\r\nTOUCHED\r\nHD c1\r\n");
  EXPECT_EQ(rig.ask("cas k 0 0 1 1\r\n2\r\ncas k 0 0 1 1\r\n3\r\n"), "STORED\r\nEXISTS\r\n");
}

TEST(Counters, UseAll64BitsAndAreNotPadded) {
  Rig rig;
  EXPECT_EQ(rig.ask(set("n", "18446744073709551614") + "incr n 1\r\nincr n 3\r\nget n\r\n"),
            "STORED\r\n18446744073709551615\r\n2\r\n" + item("n", "2") + "END\r\n");
}

TEST(Counters, KeepTheirExpiryUnlessGivenAnother) {
  Rig rig;
  EXPECT_EQ(rig.ask("ma n N50 t\r\nincr n 1\r\nma n t T70\r\nmg n t v\r\n"),
            "HD t50\r\n1\r\nHD t50\r\nVA 1 t70\r\n2\r\n");
}

/// Mangled streams must give the same replies however they are cut up, and leave nothing behind.
TEST(Splitting, DoesNotChangeTheRepliesEvenToMangledInput) {
  const std::vector<std::string> samples{
      set("a", "12") +
          "gets a  b a \r\nincr a 5\nms b 2 T9 k Oab\r\nxy\r\nmg b v s\r\ngat 5 a\r\n" +
          "ma YQ== b v\r\nappend b 0 0 1 noreply\r\nz\r\nmd b I\r\nme b\r\ndelete a\r\n",
      repeat(binary_get("key"), 4)};
  std::mt19937 random(1);
  for (int round = 0; round < 2000; ++round) {
    std::string bytes = samples[round % samples.size()];
    for (auto edits = random() % 4; edits > 0; --edits) {
      bytes[random() % bytes.size()] =
          random() % 2 == 0 ? static_cast<char>(random() % 40) : bytes[random() % bytes.size()];
    }
    if (round % 2 == 1 && bytes.find('\x10') != std::string::npos) {
      continue;  // The opcode of stats, whose reply holds the process's CPU time.
    }
    Rig whole;
    Rig split;
    split.read_bytes = 1 + random() % 7;
    ASSERT_EQ(whole.ask(bytes), split.ask(bytes)) << "round " << round;
    bool drained = false;
    split.server.drain([&drained] { drained = true; });
    split.settle();
    ASSERT_TRUE(drained) << "round " << round;
  }
}

}  // namespace
}  // namespace fawn::actors
