// Tears, damage, full disks and failed syncs.

#include "store/log/manifest.hpp"
#include "store/offline.hpp"
#include "tests/store/engine/rig.hpp"

namespace fawn::store {
namespace {

using namespace std::chrono_literals;

const std::string padding(1000, 'p');

/// Writes live keys until the log has a new segment.
void start_new_segment(Rig& rig, const std::string& prefix) {
  const std::uint64_t before = rig.engine->stats().segments;
  for (int i = 0; rig.engine->stats().segments <= before; ++i) {
    rig.put(prefix + std::to_string(i), padding);
  }
}

void flip(Rig& rig, std::string_view text, std::ptrdiff_t distance = 0, unsigned bit = 0) {
  const auto [path, at] = rig.find(text);
  rig.medium.flip_bit(path, at + static_cast<std::uint64_t>(distance), bit);
}

/// Destroys the head of the record with this key, past correcting.
void wreck_head(Rig& rig, std::string_view key) {
  for (std::ptrdiff_t distance = -12; distance < -8; ++distance) {
    flip(rig, key, distance);
  }
}

Verdict run_verify(Rig& rig) {
  std::shared_ptr<void> running;
  return must(rig.await<Verdict>([&](auto done) {
    running = verify(rig.executor, *rig.disk, rig.options.directory, {}, done);
  }));
}

Repair run_repair(Rig& rig) {
  std::shared_ptr<void> running;
  return must(rig.await<Repair>([&](auto done) {
    running = repair(rig.executor, *rig.disk, rig.options.directory, {}, done);
  }));
}

TEST(Tombstones, KeyStaysGoneWhenOnlyTheMiddleSegmentIsCompacted) {
  const std::vector<std::function<void(Rig&)>> removals{
      [](Rig& rig) { rig.erase("victim"); },
      [](Rig& rig) {
        must(rig.call<void>(&Engine::drop, Arc{position_of("victim"), position_of("victim")}));
      },
      [](Rig& rig) {
        rig.put("victim", "second", {.version = 9});
        must(rig.write({Write::Kind::forget, position_of("victim"), {}, {}, {.version = 9}}));
      },
      [](Rig& rig) { rig.put("victim", "second", {.expires_ms = 1}); }};
  for (const auto& remove : removals) {
    Rig rig;
    rig.open();
    rig.put("victim", "first");
    start_new_segment(rig, "kept");
    const std::vector<std::string> early = rig.files(".log");
    remove(rig);
    for (int i = 0; i < 200 && rig.files(".log")[1] == early[1]; ++i) {
      rig.put(i % 4 == 3 ? key_of(i) : "churn", padding);
    }
    for (int i = 0; i < 20; ++i) {
      rig.put(i % 4 == 3 ? key_of(i) : "churn", padding);
    }
    ASSERT_EQ(rig.files(".log").front(), early[0]);
    ASSERT_GT(rig.files(".log")[1], early[1]);
    rig.restart_without_checkpoint();
    EXPECT_EQ(rig.get("victim").status, Status::miss);
  }
}

TEST(Tombstones, DoNotPileUpBehindASegmentThatNeverChanges) {
  Rig rig;
  rig.open();
  start_new_segment(rig, "cold");
  for (int i = 0; i < 3000; ++i) {
    rig.put(key_of(i), "v");
    rig.erase(key_of(i));
  }
  rig.rest();
  EXPECT_LT(rig.engine->stats().log_bytes, 32u << 10);
  EXPECT_EQ(rig.get("cold0").value, padding);
}

TEST(Tail, CutAtAnyOffsetOrPaddedWithZerosIsDroppedAndLaterWritesSurvive) {
  const std::string last = "the last value, which is cut";
  for (const bool closes : {false, true}) {
    for (std::size_t kept = 0; kept < 2 * (23 + 4 + last.size()); ++kept) {
      SCOPED_TRACE(std::to_string(kept) + (closes ? " after a close" : " after a kill"));
      Rig rig;
      rig.open();
      rig.put("first", "1");
      rig.put("last", last);
      closes ? rig.close() : rig.kill();
      const auto [path, at] = rig.find("last" + last);
      const std::string cut = rig.medium.read_file(path).substr(0, at - 23 + kept / 2);
      rig.medium.write_file(path, cut + std::string(kept % 2 * 700, '\0'));
      rig.open();
      EXPECT_EQ(rig.get("last").status, Status::miss);
      rig.put("later", "2");
      rig.restart();
      EXPECT_EQ(rig.get("first").value, "1");
      EXPECT_EQ(rig.get("last").status, Status::miss);
      EXPECT_EQ(rig.get("later").value, "2");
    }
  }
}

TEST(Tail, RecordsBeyondATearNeverComeBack) {
  Rig rig;
  rig.open();
  const std::vector<Write> batch{{Write::Kind::put, position_of("torn"), "torn", "value"},
                                 {Write::Kind::put, position_of("stale"), "stale", "value"}};
  must(rig.call<void>(&Engine::write, std::span(batch)));
  rig.kill();
  const auto [path, at] = rig.find("torn");
  rig.medium.write_file(path, rig.medium.read_file(path).replace(at - 23, 40, 40, '\0'));
  rig.open();
  rig.put("mend", "value");
  rig.restart();
  EXPECT_EQ(rig.get("stale").status, Status::miss);
  EXPECT_EQ(rig.get("mend").value, "value");
}

TEST(Tail, LosingMoreThanTheLastRecordOfAClosedStoreIsReported) {
  Rig rig;
  rig.open();
  rig.put("first", "1");
  rig.put("second", "2");
  rig.close();
  const auto [path, at] = rig.find("first");
  rig.medium.write_file(path, rig.medium.read_file(path).substr(0, at - 23));
  EXPECT_EQ(rig.try_open().error().code, ErrorCode::damaged);
}

TEST(Damage, AnyFlippedBitInTheLastRecordIsReportedAndNotCut) {
  const std::string record = "keyacknowledged";
  for (std::ptrdiff_t byte = -23; byte < std::ssize(record); ++byte) {
    for (unsigned bit = 0; bit < 8; ++bit) {
      Rig rig;
      rig.open();
      rig.put("key", "older");
      rig.put("key", "acknowledged");
      rig.cut_power();
      flip(rig, record, byte, bit);
      rig.open();
      ASSERT_EQ(rig.get("key").status, Status::damaged) << byte << " " << bit;
    }
  }
}

TEST(Damage, NoFlippedBitInAnyFileGivesAWrongAnswer) {
  Rig source;
  source.open();
  std::map<std::string, std::string> expected;
  for (int i = 0; i < 150; ++i) {
    source.put(key_of(i % 60), expected[key_of(i % 60)] = std::string(i, 'v'), {.version = 1});
    source.erase(key_of(i * 7 % 60));
    expected.erase(key_of(i * 7 % 60));
  }
  source.close();
  const std::map<std::string, std::string> image = source.image();
  for (std::uint64_t seed = 0; seed < 300; ++seed) {
    Rig rig(seed);
    for (const auto& [path, bytes] : image) {
      if (!path.ends_with("reserve") && (seed % 2 == 0 || !path.ends_with("checkpoint"))) {
        rig.medium.write_file(path, bytes);
      }
    }
    SCOPED_TRACE(rig.medium.flip_random_bit().value() + ", seed " + std::to_string(seed));
    rig.open();
    must(rig.call(&Engine::compact));
    rig.restart();
    const std::size_t damaged = rig.scrub().size();
    std::size_t errors = 0;
    for (int i = 0; i < 60; ++i) {
      const Answer answer = rig.get(key_of(i));
      errors += answer.status == Status::damaged ? 1 : 0;
      if (answer.status != Status::damaged) {
        ASSERT_EQ(answer.status == Status::hit, expected.contains(key_of(i)));
        ASSERT_TRUE(answer.status == Status::miss || answer.value == expected[key_of(i)]);
      }
    }
    ASSERT_EQ(errors, damaged);
    ASSERT_EQ(rig.list().size(), expected.size());
  }
}

TEST(Damage, StaysAnErrorThroughCompactionAndRestartUntilItIsReplaced) {
  const std::vector<std::function<void(Rig&)>> injuries{
      [](Rig& rig) { flip(rig, "newer"); }, [](Rig& rig) { flip(rig, "victimnewer"); },
      [](Rig& rig) { wreck_head(rig, "victim"); }};
  for (std::size_t run = 0; run < 2 * injuries.size(); ++run) {
    SCOPED_TRACE(run);
    Rig rig;
    rig.open();
    rig.put("victim", "older", {.version = 1});
    start_new_segment(rig, "a");
    rig.put("victim", "newer", {.version = 2});
    rig.put("garbage", padding);
    start_new_segment(rig, "b");
    rig.erase("garbage");
    rig.rest();
    injuries[run / 2](rig);
    const std::vector<Entry> victim{{position_of("victim"), 2}};
    for (int round = 0; round < 3; ++round) {
      EXPECT_EQ(rig.get("victim").status, Status::damaged);
      EXPECT_EQ(rig.fetch(victim)[0].status, Status::damaged);
      EXPECT_EQ(rig.scrub(), victim);
      EXPECT_EQ(rig.list({victim[0].position, victim[0].position}), victim);
      if (round == 1 && run % 2 == 0) {
        must(rig.call(&Engine::compact));
      }
      rig.restart_without_checkpoint();
    }
    rig.put("victim", "healed");
    EXPECT_EQ(rig.get("victim").value, "healed");
    EXPECT_TRUE(rig.scrub().empty());
  }
}

TEST(Damage, ToTheManifestIsMendedByAScrub) {
  Rig rig;
  rig.open();
  rig.put("key", "value");
  rig.rest();
  const std::vector<std::string> files = rig.medium.files();
  const std::string path =
      *std::ranges::find_if(files, [](auto& file) { return file.ends_with("manifest"); });
  const std::size_t bytes = rig.medium.read_file(path).size();
  for (const std::size_t copy : {std::size_t{0}, bytes / 2}) {
    rig.medium.flip_bit(path, copy + 9, 0);
  }
  ASSERT_FALSE(Manifest::decode(rig.medium.read_file(path), path));
  EXPECT_TRUE(rig.scrub().empty());
  EXPECT_TRUE(Manifest::decode(rig.medium.read_file(path), path));
}

TEST(Damage, OfUnknownKeysIsRefusedOrSalvagedAndRemembered) {
  const std::vector<std::function<void(Rig&)>> injuries{
      [](Rig& rig) { wreck_head(rig, "recent"); },
      [](Rig& rig) {
        wreck_head(rig, "a0ppp");
        rig.medium.flip_bit(rig.files(".sum").front(), 50);
        rig.medium.remove_file("data/store/checkpoint");
      },
      [](Rig& rig) { rig.medium.remove_file(rig.files(".log").front()); },
      [](Rig& rig) { rig.medium.remove_file("data/store/manifest"); }};
  for (std::size_t run = 0; run < injuries.size(); ++run) {
    SCOPED_TRACE(run);
    Rig rig;
    rig.open();
    start_new_segment(rig, "z");
    rig.put("a0", padding);
    start_new_segment(rig, "b");
    rig.put("recent", "1");
    rig.put("kept", "2");
    rig.close();
    injuries[run](rig);
    const auto before = rig.image();
    const Result<> refused = rig.try_open();
    ASSERT_FALSE(refused);
    EXPECT_EQ(refused.error().code, ErrorCode::damaged);
    for (const auto& [path, bytes] : before) {
      EXPECT_TRUE(bytes.empty() || rig.medium.read_file(path) == bytes) << path;
    }
    rig.options.salvage = true;
    rig.open();
    rig.put("after", "3");
    rig.options.salvage = false;
    rig.restart();
    EXPECT_TRUE(rig.engine->health().incomplete);
    must(rig.call(&Engine::accept_loss));
    rig.restart();
    EXPECT_FALSE(rig.engine->health().incomplete);
    EXPECT_EQ(rig.get("kept").value + rig.get("after").value, "23");
  }
}

TEST(Damage, ToALogAndItsSummaryWhileOpenStopsWritesAndIsMetAtTheNextOpening) {
  Rig rig;
  rig.open();
  rig.put("victim", "1");
  start_new_segment(rig, "a");
  rig.put("b", "2");
  must(rig.call(&Engine::checkpoint));
  rig.rest();
  wreck_head(rig, "victim");
  rig.medium.flip_bit(rig.files(".sum").front(), 50);
  EXPECT_EQ(rig.call<std::vector<Entry>>(&Engine::list, Arc{}).error().code, ErrorCode::damaged);
  EXPECT_FALSE(rig.try_put("c", "3"));
  rig.rest();
  rig.kill();
  EXPECT_EQ(rig.try_open().error().code, ErrorCode::damaged);
}

TEST(FailedSync, IsNeverFollowedBySuccessAndRecoveryMakesDurableWhatItLoads) {
  for (std::uint64_t seed = 0; seed < 30; ++seed) {
    Rig rig(seed);
    rig.open();
    rig.put("before", "1");
    rig.rest();
    rig.medium.behaviour().sync_errors = 1;
    EXPECT_EQ(rig.try_put("doubtful", padding).error().code, ErrorCode::io);
    rig.medium.behaviour().sync_errors = 0;
    EXPECT_FALSE(rig.call(&Engine::sync));
    EXPECT_FALSE(rig.try_put("after", "2"));
    EXPECT_TRUE(rig.engine->health().failure);
    EXPECT_EQ(rig.get("before").value, "1");
    rig.kill();
    rig.open();
    const std::string loaded = rig.get("doubtful").value;
    rig.restart();
    EXPECT_EQ(rig.get("doubtful").value, loaded);
  }
}

TEST(HungDisk, ShowsInHealthAndReadsOfUnfinishedWritesGoOn) {
  Rig rig;
  rig.open();
  rig.put("key", "1");
  rig.medium.hang(sim::Hang::everything);
  const Write write{Write::Kind::put, position_of("new"), "new", "2"};
  rig.engine->write({&write, 1}, {});
  rig.executor.advance(5s);
  EXPECT_GE(rig.engine->health().stalled_for, 5s);
  EXPECT_EQ(rig.get("new").value, "2");
  rig.medium.hang(sim::Hang::nothing);
  rig.rest();
  EXPECT_EQ(rig.engine->health().stalled_for, 0s);
}

TEST(FullDisk, RefusesPutsAndRecoversThroughErases) {
  Rig rig;
  rig.options.segment_bytes = 16 << 10;
  rig.medium.behaviour().capacity_bytes = 600 << 10;
  rig.open();
  for (int round = 0, count = 0; round < 3; ++round) {
    const int first = count;
    bool was_warned = false;
    Result<> stored;
    while ((stored = rig.try_put(key_of(count), padding))) {
      was_warned = rig.engine->health().full;
      ++count;
    }
    EXPECT_EQ(stored.error().code, ErrorCode::no_space);
    EXPECT_TRUE(was_warned);
    EXPECT_GT(count - first, 100);
    if (round == 1) {
      rig.restart();
    }
    EXPECT_EQ(rig.get(key_of(count)).status, Status::miss);
    EXPECT_EQ(rig.get(key_of(count - 1)).value, padding);
    for (int i = 0; i < count; ++i) {
      if (i % 4 != 3 && i % 4 <= round) {
        rig.erase(key_of(i));
      }
    }
    rig.rest();
    EXPECT_FALSE(rig.engine->health().full);
  }
}

TEST(FullDisk, FilledByAnotherDuringCompactionServesReadsAndResumesWrites) {
  for (int delay = 0; delay < 30; ++delay) {
    SCOPED_TRACE(delay);
    Rig rig(delay);
    rig.open();
    for (int i = 0; i < 120; ++i) {
      rig.put(key_of(i < 110 ? i : (i - 110) * 10), std::string(200, 'a' + i % 26));
    }
    rig.engine->compact({});
    rig.executor.advance(delay * 300us);
    // So full that giving up the reserve does not help.
    rig.medium.behaviour().capacity_bytes = 1;
    rig.rest();
    EXPECT_EQ(rig.get(key_of(1)).value, std::string(200, 'b'));
    EXPECT_FALSE(rig.engine->health().failure);
    rig.medium.behaviour().capacity_bytes = 1 << 20;
    rig.rest();
    EXPECT_FALSE(rig.engine->health().full);
    rig.put("resumed", "1");
    rig.restart();
    EXPECT_EQ(rig.list().size(), 111u);
    EXPECT_TRUE(rig.scrub().empty());
  }
}

TEST(Overwrites, DescriptorsFilesAndDiskUseLevelOff) {
  Rig rig;
  rig.options.open_files_max = 8;
  rig.options.segment_bytes = 8 << 10;
  rig.open();
  constexpr std::uint64_t keys = 1000;
  std::uint64_t files_peak = 0;
  std::uint64_t bytes_peak = 0;
  for (std::uint64_t i = 0; i < 8000; ++i) {
    rig.put(key_of(i < keys ? i : position_of(key_of(i)) % keys), padding);
    if (i % 20 == 0) {
      files_peak = std::max<std::uint64_t>(files_peak, rig.medium.files().size());
      bytes_peak = std::max(bytes_peak, rig.medium.used_bytes());
    }
  }
  EXPECT_LE(rig.medium.counters().open_files_peak, 8u + 12);
  EXPECT_LT(files_peak, 2 * 220u);
  EXPECT_LT(bytes_peak, keys * padding.size() * 3 / 2);
}

TEST(Overwrites, ASmallStoreIsNotCompactedForAFewMegabytes) {
  Rig rig;
  rig.options.segment_bytes = EngineOptions().segment_bytes;
  rig.open();
  constexpr std::uint64_t keys = 16;
  const std::string value(256 << 10, 'v');
  for (std::uint64_t i = 0; i < 256; ++i) {
    rig.put(key_of(i % keys), value);
    const EngineStats stats = rig.engine->stats();
    ASSERT_TRUE(stats.compactions == 0 || i * value.size() > 30 << 20) << i;
    ASSERT_LT(stats.log_bytes, keys * value.size() + (40 << 20)) << i;
  }
}

/// A store with a damaged value under "victim" and a lost record under "recent".
void make_damaged_store(Rig& rig) {
  rig.open();
  rig.put("victim", "rotten", {.version = 7});
  start_new_segment(rig, "a");
  rig.put("recent", "1");
  rig.put("kept", "2", {.version = 3, .flags = 4});
  rig.close();
  rig.cut_power();
  EXPECT_TRUE(run_verify(rig).findings.empty());
  EXPECT_EQ(run_repair(rig).original, "");
  flip(rig, "rotten");
  wreck_head(rig, "recent");
}

TEST(Offline, VerifyNamesTheDamageAndChangesNothing) {
  Rig rig;
  make_damaged_store(rig);
  const std::uint64_t steps = rig.medium.counters().steps;
  const Verdict verdict = run_verify(rig);
  EXPECT_EQ(rig.medium.counters().steps, steps);
  EXPECT_TRUE(verdict.incomplete);
  ASSERT_EQ(verdict.casualties.size(), 1u);
  EXPECT_EQ(verdict.casualties[0].key, "victim");
  EXPECT_EQ(verdict.casualties[0].entry.version, 7u);
  ASSERT_EQ(verdict.findings.size(), 2u);
  EXPECT_EQ(verdict.findings[0].kind, Finding::Kind::lost_records);
  EXPECT_EQ(verdict.findings[1].file, "0000000001.log");
}

TEST(Offline, RepairKeepsTheOriginalThroughAPowerCutAtAnyStep) {
  for (std::uint64_t step = 0;; ++step) {
    SCOPED_TRACE(step);
    Rig rig(step);
    make_damaged_store(rig);
    const auto before = rig.image();
    bool is_done = false;
    rig.medium.cut_power_after(step);
    auto running = repair(rig.executor, *rig.disk, "data/store/", {},
                          [&](const Result<Repair>& result) { is_done = result.ok(); });
    rig.rest();
    running = nullptr;
    rig.medium.cancel_power_cut();
    rig.cut_power();
    run_repair(rig);
    for (const auto& [path, bytes] : before) {
      ASSERT_TRUE(rig.medium.read_file("data/store.damaged" + path.substr(10)) == bytes) << path;
    }
    EXPECT_FALSE(run_verify(rig).has_loss());
    rig.open();
    EXPECT_EQ(rig.get("victim").status, Status::miss);
    EXPECT_EQ(rig.get("kept").attributes.flags, 4u);
    if (is_done) {
      EXPECT_GT(step, 10u);
      break;
    }
    ASSERT_LT(step, 200u);
  }
}

}  // namespace
}  // namespace fawn::store
