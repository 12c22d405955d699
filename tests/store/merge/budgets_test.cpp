// What a store with runs costs in RAM, flash, reads and writes. All of it is counted, not timed.

#include <random>

#include "tests/store/merge/merging_rig.hpp"

namespace fawn::store {
namespace {

using namespace std::chrono_literals;

class Budgets : public testing::Test, public MergingRig {
protected:
  std::int64_t now_ms() const {
    return std::chrono::floor<std::chrono::milliseconds>(executor.wall_time().time_since_epoch())
        .count();
  }

  /// Calls `look` after each batch.
  template <class Look>
  void overwrite(std::uint64_t keys, std::uint64_t writes, Look look) {
    for (std::vector<std::uint64_t> batch(32); writes >= batch.size(); writes -= batch.size()) {
      std::ranges::generate(batch, [&] { return random_() % keys; });
      must(try_put_all(batch, {.version = 1}));
      look();
    }
  }

  /// Yields the number of keys that went in.
  std::uint64_t fill() {
    for (std::uint64_t keys = 0;; ++keys) {
      if (const Result<> written = try_put_all({&keys, 1}, {.version = 1}); !written) {
        EXPECT_EQ(written.error().code, ErrorCode::no_space);
        return keys;
      }
    }
  }

  void erase_patiently(std::uint64_t number) {
    const std::string key = key_of(number);
    for (int tries = 0; !write({Write::Kind::erase, position_of(key), key}); ++tries) {
      ASSERT_LT(tries, 100) << number;
      executor.advance(50ms);
    }
  }

private:
  std::mt19937_64 random_{1};
};

TEST_F(Budgets, AHitIsOneReadAndAMissIsSeldomAny) {
  open();
  load(0, 5000);
  merge_all();
  load(0, 200);
  rest();
  const std::uint64_t before = stats().device_reads;
  expect_values(0, 5000);
  EXPECT_EQ(stats().device_reads - before, 5000U);
  for (std::uint64_t number = 5000; number < 15000; ++number) {
    ASSERT_EQ(get(key_of(number)).status, Status::miss);
  }
  EXPECT_LT(stats().device_reads - before - 5000, 200U);
}

TEST_F(Budgets, OverwritesKeepTheDiskAndTheWritesInProportion) {
  constexpr std::uint64_t keys = 40000;
  value_bytes = 256;
  options.segment_bytes = 64 << 10;
  options.sync = false;
  open();
  load(0, keys);
  rest();
  overwrite(keys, keys, [] {});
  const EngineStats before = stats();
  std::uint64_t peak = 0;
  overwrite(keys, keys, [&] { peak = std::max(peak, stats().disk_bytes); });
  const auto given = static_cast<double>(stats().given_bytes - before.given_bytes);
  EXPECT_LT(static_cast<double>(stats().written_bytes - before.written_bytes) / given, 3.7);
  EXPECT_LT(static_cast<double>(peak) / given, 1.9);
  rest();
  EXPECT_EQ(stats().keys, keys);
  EXPECT_NEAR(static_cast<double>(stats().disk_bytes), static_cast<double>(medium.used_bytes()),
              given / 50);
}

TEST_F(Budgets, TheIndexStaysWithinItsSize) {
  constexpr std::uint64_t keys = 60000;
  value_bytes = 10;
  options.segment_bytes = 1 << 20;
  options.tiering.index_bytes = 120 << 10;
  options.sync = false;
  open();
  load(0, keys);
  std::uint64_t peak = 0;
  overwrite(keys, keys / 2, [&] { peak = std::max(peak, stats().index_bytes); });
  EXPECT_LT(peak, options.tiering.index_bytes * 11 / 10);
  EXPECT_EQ(count(), keys);
  EXPECT_TRUE(warnings.empty());
}

TEST_F(Budgets, AnIndexSizeThatCannotBeKeptGetsOneWarning) {
  options.tiering.index_bytes = 500;
  open();
  load(0, 3000);
  expect_values(0, 3000);
  ASSERT_EQ(warnings.size(), 1U);
  EXPECT_NE(warnings.front().find("--index-size"), std::string::npos);
}

TEST_F(Budgets, AtItsFlashSizeAStoreRefusesPutsUntilKeysAreErased) {
  options.tiering.flash_bytes = 2 << 20;
  open();
  const std::uint64_t keys = fill();
  EXPECT_GT(keys * 110, options.tiering.flash_bytes * 6 / 10);
  EXPECT_LE(medium.used_bytes(), options.tiering.flash_bytes);
  rest();
  ASSERT_EQ(warnings.size(), 1U);
  EXPECT_NE(warnings.front().find("--flash-size"), std::string::npos);
  for (std::uint64_t number = 0; number < keys / 2; ++number) {
    erase_patiently(number);
  }
  rest();
  load(0, keys / 3, {.version = 2});
  expect_values(0, keys / 3, 2);
  expect_values(keys / 2, keys);
}

TEST_F(Budgets, AFullStoreThatHasLostItsSpareStillWinsRoomBack) {
  open();
  load(0, 8000);
  merge_all();
  close();
  ASSERT_EQ(files("spare").size(), 1U);
  medium.remove_file(files("spare").front());
  medium.behaviour().capacity_bytes = medium.used_bytes();
  open();
  const std::uint64_t before = stats().run_bytes;
  for (std::uint64_t number = 0; number < 4000; ++number) {
    erase_patiently(number);
  }
  rest();
  EXPECT_LT(stats().run_bytes, before * 3 / 4);
  load(0, 1000, {.version = 2});
  expect_values(4000, 8000);
}

TEST_F(Budgets, OverwritesGoOnWhenTheDataIsTwoThirdsOfTheFlashSize) {
  options.tiering.flash_bytes = 8 << 20;
  options.sync = false;
  const std::uint64_t keys = options.tiering.flash_bytes * 2 / 3 / 115;
  open();
  load(0, keys);
  overwrite(keys, keys, [&] { ASSERT_LE(stats().disk_bytes, options.tiering.flash_bytes); });
  EXPECT_EQ(count(), keys);
}

TEST_F(Budgets, ExpiredRecordsGoFromAmongLongLivedOnesWithNoWrites) {
  options.expiry_grace = 1min;
  options.segment_bytes = 16 << 10;
  open();
  for (std::uint64_t first = 0; first < 10000; first += 100) {
    load(first, first + 1, {.version = 1, .expires_ms = now_ms() + 365LL * 24 * 3600 * 1000});
    load(first + 1, first + 100, {.version = 1, .expires_ms = now_ms() + 600'000});
  }
  executor.advance(10min + 10s);
  EXPECT_EQ(count({}, now_ms()), 100U);
  EXPECT_EQ(stats().keys, 10000U);
  const std::uint64_t before = medium.used_bytes();
  executor.advance(1min + 20s);
  EXPECT_LT(stats().keys, 200U);
  EXPECT_LT(medium.used_bytes(), before / 10);
  expect_values(4200, 4201);
}

TEST_F(Budgets, FlushedRecordsGoWithoutBeingRead) {
  open();
  load(0, 10000);
  merge_all();
  const std::uint64_t before = medium.used_bytes();
  const std::uint64_t read = medium.counters().bytes_read;
  engine->raise_floor(2);
  EXPECT_EQ(count(), 0U);
  load(0, 10, {.version = 2});
  rest();
  EXPECT_LT(medium.used_bytes(), before / 8);
  EXPECT_LT(medium.counters().bytes_read - read, before / 8);
  EXPECT_EQ(stats().keys, 10U);
}

TEST_F(Budgets, ADropUnlinksRunsAndACountReadsNoData) {
  open();
  load(0, 10000);
  merge_all();
  const std::uint64_t before = medium.used_bytes();
  const std::uint64_t read = medium.counters().bytes_read;
  const Arc dropped{position_max / 5, position_max};
  const std::uint64_t kept = 10000 - count(dropped);
  must(call<void>(&Engine::drop, dropped));
  rest();
  EXPECT_EQ(count(), kept);
  EXPECT_LT(medium.counters().bytes_read - read, before / 20);
  EXPECT_LT(medium.used_bytes(), before / 3);
  EXPECT_EQ(list().size(), kept);
}

TEST_F(Budgets, AShortScanReadsLittleWhateverTheSize) {
  open();
  load(0, 30000);
  rest();
  ASSERT_GT(stats().segments, 10U);
  const std::uint64_t reads = medium.counters().reads;
  Arc left{position_max / 2, position_max};
  for (int i = 0; i < 100; ++i) {
    left.first = must(call<Extract>(&Engine::scan, left, ExtractLimits{.records = 10})).last + 1;
  }
  EXPECT_LT(medium.counters().reads - reads, 100U * 10);
  EXPECT_GT(count({position_max / 2, left.first}), 900U);
}

}  // namespace
}  // namespace fawn::store
