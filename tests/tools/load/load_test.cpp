#include <gtest/gtest.h>

#include <map>

#include "store/position.hpp"
#include "tools/bench/load/dialect.hpp"
#include "tools/bench/load/histogram.hpp"

namespace fawn::tools::load {
namespace {

TEST(Histogram, QuantilesAreWithinOnePercentAndNeverLow) {
  std::mt19937_64 random(1);
  std::vector<std::int64_t> samples(10'000);
  Histogram histogram;
  for (std::int64_t& sample : samples) {
    const auto shift = 24 + random() % 40;
    sample = static_cast<std::int64_t>(random() >> shift);
    histogram.add(Histogram::Duration(sample));
  }
  std::sort(samples.begin(), samples.end());
  for (const double share : {0.0625, 0.25, 0.5, 0.875, 1.0}) {
    const std::int64_t exact = samples[static_cast<std::size_t>(share * samples.size()) - 1];
    EXPECT_GE(histogram.quantile(share).count(), exact);
    EXPECT_LE(histogram.quantile(share).count(), exact * 1.01);
  }
}

TEST(Zipfian, GivesTheHottestRanksTheirExactShare) {
  constexpr int count = 100'000;
  constexpr int draws = 100'000;
  for (const double skew : {0.3, 0.74, 0.99, 1.3}) {
    std::vector<double> below{0};
    for (int rank = 1; rank <= count; ++rank) {
      below.push_back(below.back() + std::pow(rank, -skew));
    }
    const Zipfian zipfian(count, skew);
    for (const std::uint64_t ranks : {1, 2, 1000, count}) {
      int hits = 0;
      for (int draw = 0; draw < draws; ++draw) {
        hits += zipfian.rank(1.0 * draw / draws) < ranks ? 1 : 0;
      }
      EXPECT_NEAR(1.0 * hits / draws, below[ranks] / below.back(), ranks <= 2 ? 1e-4 : 0.01)
          << skew;
    }
  }
}

TEST(QuerySource, DrawsEachKindWithItsShare) {
  constexpr int draws = 100'000;
  const KeySpace keys(1000, 1);
  QuerySource source(workload_named("twitter-14"), keys, 1, 1);
  std::map<Query::Kind, double> shares;
  Query query;
  for (int draw = 0; draw < draws; ++draw) {
    source.draw(query);
    shares[query.kind] += 1.0 / draws;
  }
  EXPECT_EQ(query.prefix.size() + query.keys.front().view().size(), 96);
  EXPECT_NEAR(shares[Query::Kind::get], 0.65, 0.01);
  EXPECT_NEAR(shares[Query::Kind::erase], 0.22, 0.01);
  EXPECT_NEAR(shares[Query::Kind::set], 0.13, 0.01);
}

TEST(QuerySource, ReadsNoKeyWhoseInsertIsUnanswered) {
  const KeySpace keys(10, 1);
  QuerySource source(workload_named("ycsb-d"), keys, 1, 1);
  std::uint64_t newest_read = 0;
  for (int draw = 0; draw < 2000; ++draw) {
    Query query;
    source.draw(query);
    if (query.kind == Query::Kind::get) {
      newest_read = std::max(newest_read, query.number);
    } else if (query.number != 20) {
      source.on_written(query);
    }
  }
  EXPECT_EQ(newest_read, 19U);
}

TEST(KeySpace, KeepsToItsShareOfTheRing) {
  const KeySpace keys(100, 1.0 / 256);
  for (std::uint64_t number = 0; number < keys.count(); ++number) {
    EXPECT_EQ(store::position_of(keys.key(number).view()) >> 56, 0U);
  }
}

struct Transcript final : Dialect::Replies {
  void on_value(Query&, std::string_view key, std::string_view value) override {
    text.append(key).append("=").append(value).append(";");
  }
  void on_done(Query&, std::string_view error) override { text.append(error).append("."); }
  std::string text;
};

TEST(Dialect, ReadsRepliesThatComeAByteAtATime) {
  Query query{.keys = {DataSet::key(1), DataSet::key(2)}};
  const std::string second(query.keys[1].view());
  const std::map<std::string, std::string> replies{
      {"memcached", "VALUE " + second + " 0 5\r\nEND\r\n\r\nEND\r\nSTORED\r\nSERVER_ERROR x\r\n"},
      {"resp", "*2\r\n$-1\r\n$5\r\nEND\r\n\r\n+OK\r\n-ERR x\r\n"}};
  for (const Protocol& protocol : {memcached_protocol(), resp_protocol()}) {
    const auto dialect = protocol.make();
    std::string output;
    dialect->get(query, output);
    dialect->set(query, "v", output);
    dialect->get(query, output);
    Transcript transcript;
    std::string input;
    for (const char byte : replies.at(protocol.name)) {
      input.erase(0, *dialect->read(input += byte, transcript, output));
    }
    EXPECT_EQ(transcript.text,
              second + "=END\r\n;.." + (protocol.name == "resp" ? "-ERR x." : "SERVER_ERROR x."));
    EXPECT_FALSE(dialect->read("END\r\n", transcript, output));
  }
}

}  // namespace
}  // namespace fawn::tools::load
