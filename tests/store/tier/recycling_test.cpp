// What goes to the cold tier and what comes back, on a simulated disk.

#include <random>

#include "store/transfer.hpp"
#include "tests/store/tier/tiered_rig.hpp"

namespace fawn::store {
namespace {

using namespace std::chrono_literals;

TEST(Recycling, KeysThatAreReadGetASecondChanceAndTheRestAreDestaged) {
  TieredRig rig;
  rig.open();
  rig.fill(0, 20);
  for (int i = 20; i < 1500; i += 20) {
    ASSERT_EQ(rig.count_intact(0, 10), 10);
    rig.fill(i, i + 20);
  }
  EXPECT_EQ(rig.stats().cold_reads, 0u);
  EXPECT_EQ(rig.count_intact(10, 20), 10);
  EXPECT_EQ(rig.stats().cold_reads, 10u);
  EXPECT_GT(rig.stats().destaged, 10 * rig.stats().cold_writes);
}

TEST(Recycling, APromotedKeyIsReadFromFlashAndIsNotDestagedAgain) {
  TieredRig rig;
  rig.open();
  rig.fill(0, 1000);
  // Enough reading that only promoted records are left on flash.
  for (int pass = 0; pass < 10 && rig.stats().destaged < 1000; ++pass) {
    ASSERT_EQ(rig.count_intact(0, 600), 600);
  }
  rig.rest();
  const EngineStats before = rig.stats();
  ASSERT_EQ(before.destaged, 1000U);
  ASSERT_EQ(rig.count_intact(0, 600), 600);
  rig.rest();
  EXPECT_GT(rig.stats().promoted, before.promoted + 200);
  EXPECT_GT(rig.stats().compactions, before.compactions + 10);
  EXPECT_EQ(rig.stats().destaged, before.destaged);

  ASSERT_EQ(rig.count_intact(700, 701), 1);
  const std::uint64_t cold_reads = rig.stats().cold_reads;
  ASSERT_EQ(rig.count_intact(700, 701), 1);
  EXPECT_EQ(rig.stats().cold_reads, cold_reads);
}

TEST(Recycling, TheIndexStaysWithinItsSizeWhileFlashHasRoom) {
  TieredRig rig;
  rig.options.tiering.flash_bytes = 1 << 30;
  rig.options.tiering.index_bytes = 8 * 200;
  rig.open();
  for (int i = 0; i < 2000; ++i) {
    rig.fill(i, i + 1);
    ASSERT_LE(rig.stats().keys - rig.stats().cold_keys, 200u);
  }
  EXPECT_EQ(rig.count_intact(0, 2000), 2000);
}

TEST(Recycling, TheReadCacheFollowsReadsAndWrites) {
  TieredRig rig;
  rig.options.tiering.cache_bytes = 64 << 10;
  rig.open();
  rig.put("cat", "meow");
  rig.restart();
  rig.get("cat");
  const std::uint64_t reads = rig.stats().device_reads;
  EXPECT_EQ(rig.get("cat").value, "meow");
  EXPECT_EQ(rig.stats().device_reads, reads);
  EXPECT_EQ(rig.stats().cache_hits, 1u);
  rig.put("cat", "purr");
  EXPECT_EQ(rig.get("cat").value, "purr");
  EXPECT_EQ(rig.stats().cache_hits, 2u);
  rig.erase("cat");
  EXPECT_EQ(rig.get("cat").status, Status::miss);
}

TEST(Recycling, NothingUncoversAnOlderValue) {
  for (const bool crashes_first : {false, true}) {
    TieredRig rig;
    rig.open();
    const std::vector<std::string> keys{"erased", "expired", "forgotten", "dropped", "flushed"};
    for (const std::string& key : keys) {
      rig.put(key, "old", {.version = 50});
    }
    rig.push_out();
    rig.erase("erased");
    rig.put("expired", "new", {.version = 51, .expires_ms = 1});
    rig.put("forgotten", "new", {.version = 52});
    must(rig.write({Write::Kind::forget, position_of("forgotten"), {}, {}, {.version = 52}}));
    must(rig.call<void>(&Engine::drop, Arc{position_of("dropped"), position_of("dropped")}));
    rig.put("flushed", "new", {.version = 5});
    if (crashes_first) {
      rig.restart();
    }
    rig.engine->raise_floor(10);
    rig.push_out();
    rig.restart();
    for (const std::string& key : keys) {
      EXPECT_EQ(rig.get(key).status, Status::miss) << key;
    }
  }
}

TEST(Recycling, ADamagedRecordOnFlashHidesTheOlderOneInTheColdTier) {
  TieredRig rig;
  rig.open();
  rig.put("cat", "old");
  rig.push_out();
  rig.put("cat", "about to rot");
  rig.put("dog", "confirms the log");
  const auto [log, at] = rig.find("about to rot");
  rig.cut_power();
  rig.medium.flip_bit(log, at);
  rig.open();
  EXPECT_EQ(rig.get("cat").status, Status::damaged);
  rig.push_out();
  EXPECT_EQ(rig.get("cat").status, Status::damaged);
}

void write_damaged(TieredRig& rig, int count) {
  for (int i = 0; i < count; ++i) {
    const std::string key = "lost" + std::to_string(i);
    must(rig.write({Write::Kind::lost, position_of(key), {}, {}, {.version = 1}}));
  }
}

void open_with_a_segment_of_stamps(TieredRig& rig) {
  rig.options.stamped = true;
  rig.options.reserve_pieces = 16;  // Which keeps flash over its size.
  rig.open();
  for (Position i = 1; i <= 400; ++i) {
    must(rig.call<void>(&Engine::stamp, Stamp{.arc = {i << 50, (i << 50) + 1}, .version = 9}));
  }
}

void expect_to_fill_and_rest(TieredRig& rig, int keys) {
  rig.fill(0, keys);
  rig.rest();
  const std::uint64_t compactions = rig.stats().compactions;
  rig.rest();
  EXPECT_EQ(rig.stats().compactions, compactions);
  EXPECT_EQ(rig.count_intact(0, keys), keys);
}

TEST(Recycling, WritesGoOnWhenDamagedRecordsAloneFillTheIndex) {
  TieredRig rig;
  rig.options.tiering.index_bytes = 64;
  rig.open();
  write_damaged(rig, 16);
  expect_to_fill_and_rest(rig, 200);
  EXPECT_EQ(rig.get("lost7").status, Status::damaged);
}

TEST(Recycling, WritesGoOnWhenEachDamagedRecordTakesASegment) {
  TieredRig rig;
  open_with_a_segment_of_stamps(rig);
  write_damaged(rig, 6);
  expect_to_fill_and_rest(rig, 20);
  EXPECT_EQ(rig.get("lost3").status, Status::damaged);
}

TEST(Recycling, LeavesASegmentAloneThatItsStampsFill) {
  TieredRig rig;
  open_with_a_segment_of_stamps(rig);
  expect_to_fill_and_rest(rig, 20);
}

TEST(Recycling, AScrubRemovesExpiredColdRecordsAndMakesTheCountExact) {
  TieredRig rig;
  rig.open();
  const auto soon = std::chrono::floor<std::chrono::milliseconds>(rig.executor.wall_time() + 1min);
  rig.put("brief", "life", {.expires_ms = soon.time_since_epoch().count()});
  rig.fill(0, 1000);
  for (int i = 0; i < 1000; i += 10) {
    rig.erase(key_of(i));
  }
  rig.executor.advance(2min);
  EXPECT_TRUE(rig.scrub().empty());
  rig.rest();
  EXPECT_EQ(rig.stats().keys, 900u);
  EXPECT_EQ(rig.get("brief").status, Status::miss);
}

TEST(Recycling, AFullDiskRefusesPutsKeepsEveryKeyAndRecovers) {
  TieredRig rig;
  rig.open();
  rig.medium.behaviour().capacity_bytes = 400 << 10;
  int stored = 0;
  Result<> put;
  for (; put && stored < 5000; stored += put ? 1 : 0) {
    put = rig.try_put(key_of(stored), TieredRig::value_of(stored));
  }
  ASSERT_FALSE(put);
  EXPECT_EQ(put.error().code, ErrorCode::no_space);
  EXPECT_TRUE(rig.engine->health().full);
  EXPECT_GT(rig.stats().cold_keys, 0u);
  rig.erase(key_of(0));
  EXPECT_EQ(rig.count_intact(0, stored), stored - 1);

  rig.medium.behaviour().capacity_bytes = 1 << 30;
  rig.rest();
  rig.push_out();
  rig.restart();
  EXPECT_EQ(rig.count_intact(0, stored), stored - 1);
}

TEST(Recycling, BatchesThatEraseNothingLeaveAFullDiskItsRoomToErase) {
  TieredRig rig;
  rig.medium.behaviour().cold_capacity_bytes = 200 << 10;
  rig.open();
  int stored = 0;
  for (int round = 0; round < 20 && !rig.engine->health().full; ++round) {
    while (stored < 5000 && rig.try_put(key_of(stored), TieredRig::value_of(stored))) {
      ++stored;
    }
    rig.rest();
  }
  ASSERT_TRUE(rig.engine->health().full);

  const std::uint64_t batches = rig.stats().cold_writes;
  for (int i = 0; i < 10'000 && rig.stats().cold_writes < batches + 100; ++i) {
    rig.erase("never stored");
    if (i % 100 == 0) {
      rig.rest();
    }
  }
  ASSERT_GE(rig.stats().cold_writes, batches + 100);

  for (int i = 0; i < stored; ++i) {
    rig.erase(key_of(i));
  }
  rig.rest();
  rig.fill(0, 100);
  EXPECT_EQ(rig.count_intact(0, stored), 100);
}

TEST(Recycling, ACompactionOfAFullColdDiskThatFailsIsTriedAgain) {
  TieredRig rig;
  rig.medium.behaviour().cold_capacity_bytes = 200 << 10;
  rig.medium.behaviour().refuses_compaction = true;
  rig.open();
  int stored = 0;
  while (rig.try_put(key_of(stored), TieredRig::value_of(stored))) {
    ASSERT_LT(++stored, 5000);
  }
  for (int i = 0; i < stored / 2; ++i) {
    rig.erase(key_of(i));
  }
  rig.rest();
  ASSERT_TRUE(rig.engine->health().full);

  rig.medium.behaviour().refuses_compaction = false;
  rig.rest();
  EXPECT_FALSE(rig.engine->health().full);
  EXPECT_EQ(rig.count_intact(0, stored), stored - stored / 2);
}

TEST(Recycling, AValueThatTheColdDiskCannotTakeBlocksNothingOnceItIsErased) {
  TieredRig rig;
  rig.medium.behaviour().cold_capacity_bytes = 64 << 10;
  rig.open();
  const std::string large(80 << 10, 'v');
  rig.put("large", large);
  rig.rest();
  EXPECT_TRUE(rig.engine->health().full);
  EXPECT_EQ(rig.get("large").value, large);

  rig.erase("large");
  rig.rest();
  EXPECT_FALSE(rig.engine->health().full);
  rig.fill(0, 100);
  EXPECT_EQ(rig.count_intact(0, 100), 100);
}

TEST(TierCopy, GivesTheArcAsItIsWhileRecordsMoveBetweenTiers) {
  for (std::uint64_t seed = 1; seed <= 5; ++seed) {
    TieredRig rig(seed);
    std::mt19937_64 random(seed);
    rig.options.background_bytes_per_second = 1 << 20;
    rig.open();
    rig.fill(0, 800);
    std::map<std::string, std::string> expected;
    for (int i = 0; i < 800; ++i) {
      expected[key_of(i)] = TieredRig::value_of(i);
    }
    const Arc arc{position_max / 4, position_max};
    std::map<std::string, std::string> received;
    const auto receive = [&](std::span<const Write> writes) {
      for (const Write& write : writes) {
        received[std::string(write.key)] = write.value;
      }
    };
    std::optional<Result<>> copied;
    const std::uint64_t compactions = rig.stats().compactions;
    rig.engine->copy(arc, {receive}, [&](Result<> result) { copied = std::move(result); });
    for (int step = 0; !copied; ++step) {
      const std::string key = key_of(random() % 900);
      if (step % 4 == 0) {
        rig.erase(key);
        expected[key] = "";
      } else {
        rig.put(key, expected[key] = TieredRig::value_of(1000 + step));
      }
      rig.get(key_of(random() % 900));
    }
    must(*copied);
    rig.engine->end_copy();
    EXPECT_GT(rig.stats().compactions, compactions + 2);
    std::erase_if(received, [](const auto& entry) { return entry.second.empty(); });
    std::erase_if(expected, [&](const auto& entry) {
      return entry.second.empty() || !arc.contains(position_of(entry.first));
    });
    EXPECT_TRUE(received == expected) << "seed " << seed;
  }
}

TEST(TierCopy, ASplitSurvivesAPowerCutAtEveryStep) {
  constexpr int keys = 80;
  const Arc upper{position_max / 2, position_max};
  bool is_done = false;
  for (std::uint64_t step = 0; !is_done && !HasFailure(); ++step) {
    SCOPED_TRACE("step " + std::to_string(step));
    TieredRig rig(step);
    rig.options.tiering.index_bytes = 8;
    rig.options.tiering.shares_directory = true;
    EngineOptions other = rig.options;
    other.directory = "data/upper";
    rig.open();
    rig.fill(0, keys);
    ASSERT_GT(rig.stats().cold_keys, keys / 2u);
    EnginePtr to = must(rig.open_other(other));
    bool is_powered = true;
    rig.medium.cut_power_after(step, [&] { is_powered = false; });
    std::shared_ptr<void> running = move_arc(rig.executor, rig.engine, to, upper, {},
                                             [&](const Result<>& moved) { is_done = moved.ok(); });
    ASSERT_TRUE(rig.executor.run_until([&] { return is_done || !is_powered; }, 60s));
    running = to = nullptr;
    rig.medium.cancel_power_cut();
    rig.restart();
    to = must(rig.open_other(other));
    must(rig.await<MoveOutcome>(
        [&](auto done) { running = resume_move(rig.executor, rig.engine, to, done); }));
    const std::size_t left = rig.list(upper).size();
    int intact = rig.count_intact(0, keys);
    std::swap(rig.engine, to);
    const std::size_t arrived = rig.list().size();
    intact += rig.count_intact(0, keys);
    EXPECT_EQ(intact, keys);
    EXPECT_TRUE(left == 0 || (arrived == 0 && !is_done)) << left << " and " << arrived;
  }
}

}  // namespace
}  // namespace fawn::store
