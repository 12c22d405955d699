#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <list>
#include <map>
#include <random>
#include <unordered_map>

#include "actors/frontend/hand.hpp"

namespace fawn::actors {
namespace {

/// A store of one range, kept within a number of bytes by the real policy.
class ClockCache {
public:
  explicit ClockCache(double bytes_max) : bytes_max_(bytes_max) {}

  /// A miss stores the key.
  bool use(const std::string& key, std::uint32_t value_bytes, bool expired = false) {
    const Position position = store::position_of(key);
    recency.note_use(position);
    if (!items.try_emplace(position, Candidate{key, value_bytes, expired}).second) {
      return true;
    }
    bytes_ += static_cast<double>(key.size() + value_bytes);
    while (bytes_ > bytes_max_) {
      evict(1 - 0.998 * bytes_max_ / bytes_);
    }
    recency.fit(static_cast<double>(items.size()));
    return false;
  }

  std::map<Position, Candidate> items;
  Recency recency;
  std::size_t listed = 0;

private:
  void evict(double excess) {
    Candidates page{store::position_max};
    for (auto at = items.lower_bound(hand_.ahead().first); at != items.end(); ++at) {
      page.keys.push_back(at->second);
      if (page.keys.size() == 32) {
        page.last = at->first;
        break;
      }
    }
    listed += page.keys.size();
    const Pressure pressure{.excess = excess, .keys = static_cast<double>(items.size())};
    const double luck = static_cast<double>(random_()) / 0x1p64;
    for (const std::string& key : hand_.choose(page, recency, pressure, luck).victims) {
      const auto victim = items.extract(store::position_of(key));
      bytes_ -= static_cast<double>(key.size() + victim.mapped().value_bytes);
    }
  }

  double bytes_max_;
  double bytes_ = 0;
  Hand hand_{Arc{}};
  std::mt19937_64 random_{1};
};

class ExactLru {
public:
  explicit ExactLru(double bytes_max) : bytes_max_(bytes_max) {}

  bool use(const std::string& key, std::uint32_t value_bytes) {
    if (const auto found = places_.find(key); found != places_.end()) {
      order_.splice(order_.end(), order_, found->second);
      return true;
    }
    places_[key] = order_.insert(order_.end(), {key, value_bytes});
    bytes_ += static_cast<double>(key.size() + value_bytes);
    for (; bytes_ > bytes_max_; order_.pop_front()) {
      bytes_ -= static_cast<double>(order_.front().key.size() + order_.front().value_bytes);
      places_.erase(order_.front().key);
    }
    return false;
  }

private:
  double bytes_max_;
  double bytes_ = 0;
  std::list<Candidate> order_;
  std::unordered_map<std::string, std::list<Candidate>::iterator> places_;
};

TEST(Eviction, HitsWithinThreePointsOfExactLruOnZipfianReads) {
  constexpr int keys = 30'000;
  constexpr int reads = 120'000;
  for (const double skew : {0.7, 0.99, 1.2}) {
    std::vector<double> sums(keys);
    double sum = 0;
    for (int rank = 0; rank < keys; ++rank) {
      sums[rank] = sum += std::pow(rank + 1, -skew);
    }
    for (const double part : {0.02, 0.1, 0.3}) {
      ClockCache clock(part * keys * 300);
      ExactLru lru(part * keys * 300);
      std::mt19937_64 random(7);
      double clock_hits = 0;
      double lru_hits = 0;
      for (int read = -reads / 2; read < reads; ++read) {
        const double draw = sum * static_cast<double>(random()) / 0x1p64;
        const auto rank = std::ranges::lower_bound(sums, draw) - sums.begin();
        const std::string key = "key" + std::to_string(rank);
        const auto value_bytes = static_cast<std::uint32_t>(40 + rank * 7919 % 500);
        clock_hits += clock.use(key, value_bytes) && read >= 0 ? 1 : 0;
        lru_hits += lru.use(key, value_bytes) && read >= 0 ? 1 : 0;
      }
      std::printf("skew %.2f, %2.0f%% of the keys: %.1f%% hits, and exact LRU %.1f%%\n", skew,
                  100 * part, 100 * clock_hits / reads, 100 * lru_hits / reads);
      EXPECT_GT(clock_hits / reads, lru_hits / reads - 0.03);
      EXPECT_LT(clock.recency.bytes(), clock.items.size());
    }
  }
}

TEST(Eviction, KeepsKeysInUseAndNoOthersThroughManyTurnovers) {
  constexpr int hot_keys = 100;
  constexpr int fresh_keys = 60'000;
  ClockCache cache(1000 * 110);
  int misses = 0;
  for (int i = 0; i < fresh_keys; ++i) {
    cache.use("fresh" + std::to_string(i), 100);
    for (int j = 0; j < 2; ++j) {
      misses += !cache.use("hot" + std::to_string((2 * i + j) % hot_keys), 100) && i > 2000 ? 1 : 0;
    }
  }
  EXPECT_LT(misses, 20);
  for (int i = 0; i < fresh_keys - 10'000; ++i) {
    ASSERT_FALSE(cache.items.contains(store::position_of("fresh" + std::to_string(i)))) << i;
  }
  EXPECT_LT(cache.listed, 32U * fresh_keys / 2);
}

TEST(Eviction, MakesRoomWhenEveryKeyIsHot) {
  ClockCache cache(2500);
  for (int i = 0; i < 100; ++i) {
    cache.use(std::to_string(i), 1000);
    EXPECT_LE(cache.items.size(), 2U);
  }
  EXPECT_FALSE(cache.items.empty());
}

TEST(Eviction, TakesAnExpiredKeyHoweverHot) {
  Recency recency;
  Candidates page{store::position_max, {{"lasting", 10, false}, {"expired", 10, true}}};
  for (const Candidate& candidate : page.keys) {
    recency.note_use(store::position_of(candidate.key));
  }
  EXPECT_EQ(Hand(Arc{}).choose(page, recency, {.excess = 0.9, .keys = 2}, 0).victims,
            std::vector<std::string>{"expired"});
}

TEST(Eviction, LeavesARangeThatIsFarEmptierThanItsBackEnd) {
  const Candidates page{store::position_max, {{"a", 10}, {"b", 10}}};
  EXPECT_EQ(Hand(Arc{}).choose(page, {}, {.excess = 1, .keys = 3}, 0).victims.size(), 2U);
  EXPECT_TRUE(Hand(Arc{}).choose(page, {}, {.excess = 1, .keys = 5}, 0).victims.empty());
}

TEST(Recency, GrowsWithoutForgetting) {
  Recency recency;
  recency.fit(10'000);
  for (int i = 0; i < 100; ++i) {
    recency.note_use(store::position_of(std::to_string(i)));
  }
  recency.fit(300'000);
  EXPECT_EQ(recency.bytes(), 200'000U);
  for (int i = 0; i < 100; ++i) {
    EXPECT_EQ(recency.heat_of(store::position_of(std::to_string(i))), Heat::hot);
  }
}

TEST(Pressure, ComesFromTheFullestReplicaThatSetsALimit) {
  const Fill roomy{600, 1000, 60, 0.5, 0.5};
  const Fill unlimited{9000, 0, 900, 0.5, 0.5};
  EXPECT_EQ(pressure_on(0.1, std::array{roomy, unlimited}).excess, 0);
  EXPECT_DOUBLE_EQ(pressure_on(0.1, std::array{roomy, unlimited}).room_bytes, 20);
  const Pressure pressure = pressure_on(0.1, std::array{roomy, Fill{1300, 1000, 120, 1, 1}});
  EXPECT_NEAR(pressure.excess, 0.5, 0.01);
  EXPECT_LT(pressure.room_bytes, 0);
  EXPECT_DOUBLE_EQ(pressure.keys, 12);
}

TEST(Capacity, GivesWayOnlyWhileTheStoreStaysFull) {
  using std::chrono::milliseconds;
  Capacity capacity(100'000);
  store::Instant now;
  for (int tick = 0; tick < 100; ++tick) {
    capacity.observe(65'000, tick % 10 != 9, now += milliseconds(100));
  }
  EXPECT_EQ(capacity.bytes(), 100'000U);
  for (int tick = 0; tick < 15; ++tick) {
    capacity.observe(52'000, true, now += milliseconds(100));
  }
  EXPECT_NEAR(static_cast<double>(capacity.bytes()), 76'000, 20);
  for (int tick = 0; tick < 100; ++tick) {
    capacity.observe(52'000, true, now += milliseconds(1000));
  }
  EXPECT_EQ(capacity.bytes(), 50'000U);
  for (int tick = 0; tick < 200; ++tick) {
    capacity.observe(30'000, false, now += milliseconds(1000));
  }
  EXPECT_EQ(capacity.bytes(), 100'000U);
}

TEST(Pressure, JudgesANewcomerByWhatItWillHold) {
  const Fill source{500, 1000, 50, 0.5, 0.5};
  const Fill small_and_empty{0, 500, 0, 0.65, 0};
  EXPECT_NEAR(pressure_on(0.1, std::array{source, small_and_empty}).excess, 0.5, 0.01);
  const Fill full_of_old_keys{900, 1000, 90, 0.5, 0};
  EXPECT_EQ(pressure_on(0.1, std::array{source, full_of_old_keys}).excess, 0);
}

}  // namespace
}  // namespace fawn::actors
