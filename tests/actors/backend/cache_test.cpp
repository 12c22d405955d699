#include <gtest/gtest.h>

#include <map>
#include <random>

#include "actors/backend/coherent_cache.hpp"

namespace fawn::actors {
namespace {

constexpr Epoch version{1};

void insert(Cache& cache, const std::string& key, std::string_view value) {
  cache.insert(store::position_of(key), key, version, {store::Found::Status::hit, key, value});
}

const Cache::Entry* find(Cache& cache, const std::string& key, Epoch of = version) {
  return cache.find(store::position_of(key), key, of);
}

TEST(Cache, NeverReturnsAnOlderValueAndKeepsToItsBudget) {
  constexpr std::size_t budget = 16 << 10;
  Cache cache(budget);
  std::map<std::string, std::string> latest;
  std::mt19937 random(1);
  int hits = 0;
  for (int step = 0; step < 50'000; ++step) {
    const std::string key = std::to_string(random() % 300);
    if (const Cache::Entry* entry = find(cache, key)) {
      ASSERT_EQ(entry->value(), latest.at(key));
      ++hits;
    }
    if (random() % 8 == 0) {
      latest.erase(key);
      cache.erase(store::position_of(key));
    } else {
      insert(cache, key, latest[key] = std::to_string(step) + std::string(random() % 100, 'v'));
    }
    ASSERT_LE(cache.bytes(), budget);
  }
  EXPECT_GT(hits, 5'000);
}

TEST(Cache, ScanLeavesTheWorkingSetAlone) {
  Cache cache(1 << 20);
  for (int i = 0; i < 1'000; ++i) {
    insert(cache, "hot" + std::to_string(i), "value");
  }
  for (int i = 0; i < 200'000; ++i) {
    insert(cache, "scan" + std::to_string(i), "value");
  }
  int kept = 0;
  for (int i = 0; i < 1'000; ++i) {
    kept += find(cache, "hot" + std::to_string(i)) != nullptr ? 1 : 0;
  }
  EXPECT_GE(kept, 990);
  insert(cache, "new", "value");
  EXPECT_EQ(find(cache, "new"), nullptr);
  insert(cache, "new", "value");
  EXPECT_NE(find(cache, "new"), nullptr);
}

TEST(Cache, EntryServesOneKeyAndOneVersion) {
  Cache cache(1 << 20);
  insert(cache, "key", "value");
  EXPECT_NE(find(cache, "key"), nullptr);
  EXPECT_EQ(find(cache, "key", next(version)), nullptr);
  EXPECT_EQ(cache.find(store::position_of("key"), "twin", version), nullptr);
}

TEST(CoherentCache, FollowsWritesAndRefusesAReadThatOneOverlapped) {
  CoherentCache cache(1 << 20);
  const Position position = store::position_of("key");
  const store::Found old{store::Found::Status::hit, "key", "old"};
  const CoherentCache::Moment before = cache.now();
  EXPECT_FALSE(cache.rewrite(version, {store::Write::Kind::put, position, "key", "new"}));
  EXPECT_FALSE(cache.fill(before, position, version, old));
  EXPECT_EQ(find(cache, "key"), nullptr);

  EXPECT_TRUE(cache.fill(cache.now(), position, version, old));
  EXPECT_TRUE(cache.rewrite(version, {store::Write::Kind::put, position, "key", "longer"}));
  EXPECT_EQ(find(cache, "key")->value(), "longer");
  EXPECT_TRUE(cache.rewrite(version, {store::Write::Kind::erase, position, "key"}));
  EXPECT_FALSE(find(cache, "key")->present);
  cache.forget(position);
  EXPECT_EQ(find(cache, "key"), nullptr);
}

}  // namespace
}  // namespace fawn::actors
