// What a real Redis cannot be asked for: failures, limits, and time. The replies themselves are
// checked by tests/system/test_resp_differential.py.

#include <fmt/core.h>
#include <gtest/gtest.h>

#include "actors/protocols/resp/glob.hpp"
#include "tests/actors/protocols/memcached/rig.hpp"

namespace fawn::actors {
namespace {

using namespace std::chrono_literals;
using namespace std::string_literals;

constexpr std::size_t mebibyte = std::size_t{1} << 20;

std::string bulk(std::string_view bytes) {
  return fmt::format("${}\r\n{}\r\n", bytes.size(), bytes);
}

std::string command(const std::vector<std::string>& words) {
  std::string bytes = fmt::format("*{}\r\n", words.size());
  for (const std::string& word : words) {
    bytes += bulk(word);
  }
  return bytes;
}

std::string too_large(std::size_t limit) {
  return fmt::format(
      "-ERR string exceeds maximum allowed size (proto-max-bulk-len): the limit is {} bytes\r\n",
      limit);
}

TEST(RespFailure, IsNeverAMissAndSaysWhetherAnythingWasWritten) {
  Rig rig;
  rig.service.faults["down"] = {Outcome::Status::failed, "no replica\r\nanswers"};
  rig.service.faults["late"] = {Outcome::Status::unknown, "timed out"};
  const std::string down = "-TRYAGAIN no replica  answers\r\n";
  const std::string late = "-ERR outcome unknown: timed out\r\n";
  const std::string partly = "-ERR outcome unknown: no replica  answers\r\n";
  rig.ask_resp("SET a 1\r\n");
  for (const auto* line : {"GET down", "TTL down", "TYPE down", "STRLEN down", "SETNX down 1",
                           "EXISTS a down", "DEL absent down", "MSET down 1"}) {
    EXPECT_EQ(rig.ask_resp(line + "\r\n"s), down) << line;
  }
  EXPECT_EQ(rig.ask_resp("MGET down a absent\r\n"), "*3\r\n" + down + "$1\r\n1\r\n$-1\r\n");
  EXPECT_EQ(rig.ask_resp("INCR late\r\nDEL down late down\r\n"), late + late);
  EXPECT_EQ(rig.ask_resp("MSET a 2 down 2\r\nDEL down a\r\nEXISTS a\r\n"),
            partly + partly + ":0\r\n");
}

TEST(RespLimits, ARefusedCommandWritesNothingAndLeavesTheConnectionInStep) {
  const std::string bad_key = "-ERR a key must be from 1 to 4096 bytes\r\n";
  const std::string many = "-ERR too many keys: the limit is 65536 in one command\r\n";
  const auto repeated = [](std::string name, std::size_t times, const std::string& word) {
    std::vector<std::string> words(times + 1, word);
    words[0] = std::move(name);
    return words;
  };
  std::vector<std::string> long_mset{"MSET"};
  for (int i = 0; i < 18; ++i) {
    long_mset.insert(long_mset.end(), {"a", std::string(mebibyte, 'x')});
  }
  const std::pair<std::vector<std::string>, std::string> cases[] = {
      {{"MSET", "a", "1", std::string(4097, 'k'), "2"}, bad_key},
      {{"DEL", "kept", ""}, bad_key},
      {{"MSET", "a", "1", "b", std::string(mebibyte + 1, '\n'), "FLUSHALL", "\r\nFLUSHALL\r\n"},
       too_large(mebibyte)},
      {{"APPEND", "kept", std::string(mebibyte, 'x')}, too_large(mebibyte)},
      {{"SETRANGE", "a", "1048576", "x"}, too_large(mebibyte)},
      {{"SETRANGE", "a", "9223372036854775807", "x"}, too_large(mebibyte)},
      {repeated("DEL", 65537, "kept"), many},
      {repeated("MSET", 2 * 65537, "a"), many},
      {long_mset, "-ERR command too long: the limit is 17825792 bytes\r\n"}};
  Rig rig;
  rig.ask_resp("SET kept 1\r\n");
  for (const auto& [words, error] : cases) {
    EXPECT_EQ(rig.ask_resp(command(words) + "MGET a kept\r\n"), error + "*2\r\n$-1\r\n$1\r\n1\r\n");
  }
  EXPECT_EQ(rig.ask_resp(command(repeated("EXISTS", 65536, "kept"))), ":65536\r\n");
}

TEST(RespLimits, AKeyMayBeLongerThanTheLargestValue) {
  Rig rig({.value_bytes_max = 1024});
  const std::string key(4096, 'k');
  EXPECT_EQ(rig.ask_resp(command({"SET", key, std::string(1024, 'v')}) +
                         command({"SET", key, std::string(1025, 'v')}) + command({"STRLEN", key})),
            "+OK\r\n" + too_large(1024) + ":1024\r\n");
}

TEST(RespLimits, AWrongLengthStoresNothing) {
  Rig rig;
  EXPECT_EQ(rig.ask_resp("*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$1\r\nabc\r\nPING\r\n"),
            "-ERR Protocol error: bulk string does not end where its length says\r\n");
  EXPECT_TRUE(rig.peers.back().closed);
  EXPECT_EQ(rig.ask_resp("POST / HTTP/1.1\r\nSET k v\r\n"), "");
  EXPECT_EQ(rig.ask_resp("EXISTS k\r\n"), ":0\r\n");
}

TEST(RespLimits, BothProtocolsCountAgainstOneLimitOfConnections) {
  Rig rig({.connections_max = 2});
  Peer& first = rig.connect();
  rig.connect_resp();
  EXPECT_EQ(rig.ask_resp("PING\r\n"), "-ERR max number of clients reached\r\n");
  EXPECT_EQ(rig.ask("version\r\n"), "ERROR Too many open connections\r\n");
  rig.ask(first, "quit\r\n");
  EXPECT_EQ(rig.ask_resp("PING\r\n"), "+PONG\r\n");
}

TEST(RespMemory, MoreLongCommandsThanTheBudgetHoldsAllFinish) {
  Rig rig;
  rig.read_bytes = 600'000;
  const std::string value(700'000, 'x');
  const std::string mset = command({"MSET", "a", value, "b", value, "c", value});
  for (int count = 0; count < 130; ++count) {
    rig.connect_resp().unsent = mset;
  }
  rig.settle();
  EXPECT_EQ(std::count_if(rig.peers.begin(), rig.peers.end(),
                          [](const Peer& peer) { return peer.received == "+OK\r\n"; }),
            130);
}

TEST(RespMemory, AWriteThatReturnsALargeValueIsAskedAgainAndAppliedOnce) {
  Rig rig;
  const std::string large(500'000, 'x');
  rig.ask_resp(command({"MSET", "a", large, "b", large}));
  EXPECT_TRUE(rig.ask_resp("GET absent\r\nGETSET a new\r\nGETDEL b\r\nMGET a b\r\n") ==
              "$-1\r\n" + bulk(large) + bulk(large) + "*2\r\n$3\r\nnew\r\n$-1\r\n");
}

TEST(RespPipeline, EachReplyIsInTheVersionThatItsCommandWasSentIn) {
  Rig rig;
  const std::string reply = rig.ask_resp("GET k\r\nHELLO 3\r\nGET k\r\n");
  EXPECT_TRUE(reply.starts_with("$-1\r\n%7\r\n") && reply.ends_with("*0\r\n_\r\n")) << reply;
}

TEST(RespTransaction, NothingInOneIsCarriedOut) {
  Rig rig;
  const std::string reply = rig.ask_resp("MULTI\r\nSET a 1\r\nFLUSHALL\r\nEXEC\r\nGET a\r\n");
  EXPECT_TRUE(reply.starts_with("+OK\r\n-ERR Fawn has no transactions")) << reply;
  EXPECT_TRUE(
      reply.ends_with("\n-EXECABORT Transaction discarded because of previous errors.\r\n"
                      "$-1\r\n"));
  EXPECT_TRUE(rig.service.flushes.empty());
  EXPECT_TRUE(rig.ask_resp("MULTI\r\nINCR a\r\nDISCARD\r\nINCR a\r\n").ends_with("+OK\r\n:1\r\n"));
}

TEST(RespExpiry, FollowsTheClock) {
  Rig rig;
  rig.ask_resp("SET k 1 PX 2600\r\nINCR k\r\nAPPEND k 0\r\nSET k 5 KEEPTTL\r\n");
  EXPECT_EQ(rig.ask_resp("TTL k\r\nPEXPIRETIME k\r\n"), ":3\r\n:1800000002600\r\n");
  rig.executor.advance(2599ms);
  EXPECT_EQ(rig.ask_resp("TTL k\r\nPTTL k\r\n"), ":0\r\n:1\r\n");
  rig.executor.advance(1ms);
  EXPECT_EQ(rig.ask_resp("PERSIST k\r\nSET k 1 KEEPTTL GET\r\nTTL k\r\n"), ":0\r\n$-1\r\n:-1\r\n");
}

TEST(Glob, TakesNoExponentialTime) {
  std::string pattern;
  for (int count = 0; count < 100; ++count) {
    pattern += "a*";
  }
  EXPECT_FALSE(resp::matches_glob(pattern + "b", std::string(4096, 'a')));
  EXPECT_TRUE(resp::matches_glob(pattern + "\0?"s, std::string(4096, 'a') + "\0b"s));
}

TEST(Login, OnlyConnectionsThatStallBeforeItAreClosed) {
  Rig rig({.password = "open sesame"});
  Peer& silent = rig.connect();
  Peer& known = rig.connect();
  EXPECT_EQ(rig.ask(known, "set any 0 0 14\r\nme open sesame\r\nget any\r\n"), "STORED\r\nEND\r\n");
  rig.executor.advance(6s);
  Peer& dribbling = rig.connect_resp();
  rig.executor.advance(3s);
  EXPECT_FALSE(silent.closed);
  rig.executor.advance(1s);
  EXPECT_TRUE(silent.closed);
  rig.ask(dribbling, "AUTH ope");
  rig.executor.advance(5s);
  EXPECT_FALSE(dribbling.closed);
  rig.executor.advance(1s);
  EXPECT_TRUE(dribbling.closed);
  rig.executor.advance(1h);
  EXPECT_FALSE(known.closed);
}

TEST(Login, AStrangerHasSixteenGuesses) {
  Rig rig({.password = "secret"});
  for (const int wrong : {15, 16}) {
    std::string guesses;
    for (int count = 0; count < wrong; ++count) {
      guesses += count % 2 == 0 ? "AUTH secre\r\n" : "AUTH secrets\r\n";
    }
    EXPECT_EQ(rig.ask_resp(guesses + "AUTH secret\r\n").ends_with("+OK\r\n"), wrong == 15);
    EXPECT_EQ(rig.peers.back().closed, wrong == 16);
  }
}

TEST(Login, AStrangerMaySendNothingLarge) {
  Rig rig({.password = "secret"});
  const std::string line(20'000, 'x');
  for (const std::string& bytes : {"*2\r\n$4\r\nAUTH\r\n$20000\r\n"s, "*11\r\n"s, line}) {
    EXPECT_TRUE(rig.ask_resp(bytes).starts_with("-ERR Protocol error"));
    EXPECT_TRUE(rig.peers.back().closed);
  }
  const std::string sasl = "\x80\x21\0\5\0\0\0\0\0\1\0\0"s + std::string(12, '\0');
  for (const std::string& bytes : {"set k 0 0 20000\r\n"s, "get " + line, sasl}) {
    EXPECT_FALSE(rig.ask(bytes).empty());
    EXPECT_TRUE(rig.peers.back().closed);
  }
  EXPECT_EQ(rig.ask_resp("AUTH secret\r\n" + command({"SET", "k", line})), "+OK\r\n+OK\r\n");
}

TEST(Login, TheValueOfARefusedCommandIsNotReadAsCommands) {
  Rig rig({.password = "secret"});
  const std::string refused = "CLIENT_ERROR unauthenticated\r\n";
  EXPECT_EQ(rig.ask("add k 0 0 4\r\nquit\r\nms k 4\r\nquit\r\nset k 0 0 1\r\nv\r\nflush_all\r\n"),
            refused + refused + "CLIENT_ERROR bad authentication token format\r\n" + refused);
  EXPECT_TRUE(rig.service.flushes.empty());
}

}  // namespace
}  // namespace fawn::actors
