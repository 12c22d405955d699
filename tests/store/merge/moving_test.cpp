// Intakes, lists of changes, the memo, and the move from format 1.

#include "tests/store/merge/merging_rig.hpp"

namespace fawn::store {
namespace {

using namespace std::chrono_literals;

constexpr std::uint64_t moved_keys = 1500;

std::vector<Extract> extracts_of_another_store() {
  MergingRig source;
  source.open();
  source.load(0, moved_keys);
  return source.scan({}, {.bytes = 8000});
}

TEST(Intakes, WriteEachByteOnceAndReplaceWhatWasThere) {
  MergingRig rig;
  rig.open();
  rig.load(moved_keys - 10, moved_keys + 10, {.version = 5});
  rig.rest();
  const EngineStats before = rig.stats();
  std::unique_ptr<Intake> intake = rig.engine->take_in({});
  for (const Extract& extract : extracts_of_another_store()) {
    must(rig.add(*intake, extract));
  }
  intake = nullptr;
  EXPECT_LT(rig.stats().written_bytes - before.written_bytes,
            (rig.stats().given_bytes - before.given_bytes) * 5 / 4);
  rig.restart_without_checkpoint();
  rig.expect_values(0, moved_keys);
  EXPECT_EQ(rig.count(), moved_keys);
}

TEST(Intakes, ResumeFromWhatWasStoredAfterAPowerCutAtAnyStep) {
  const std::vector<Extract> extracts = extracts_of_another_store();
  std::set<Position> resumed_at;
  for (std::uint64_t step = 0; !resumed_at.contains(position_max) && !testing::Test::HasFailure();
       step += 3) {
    SCOPED_TRACE(step);
    MergingRig rig;
    rig.open();
    rig.rest();
    bool is_powered = true;
    rig.medium.cut_power_after(step, [&] { is_powered = false; });
    std::unique_ptr<Intake> intake = rig.engine->take_in({});
    for (auto extract = extracts.begin(); extract != extracts.end() && is_powered; ++extract) {
      bool is_added = false;
      intake->add(extract->last, extract->records, [&](const Result<>&) { is_added = true; });
      rig.executor.run_until([&] { return is_added || !is_powered; }, 10s);
    }
    const std::optional<Position> stored = std::exchange(intake, nullptr)->stored();
    resumed_at.insert(stored.value_or(0));
    rig.medium.cancel_power_cut();
    rig.restart();
    for (std::uint64_t number = 0; number < moved_keys; ++number) {
      if (position_of(key_of(number)) <= stored) {
        rig.expect_values(number, number + 1);
      }
    }
    EXPECT_EQ(rig.files(".run").size(), rig.stats().runs);
  }
  EXPECT_GT(resumed_at.size(), 4U);
}

TEST(Intakes, RefuseBytesThatAreNotRecordsInOrder) {
  const std::vector<Extract> extracts = extracts_of_another_store();
  for (const Conversion conversion : {Conversion::at_opening, Conversion::never}) {
    for (const Extract& bad : {Extract{extracts[1].last, extracts[1].records + "junk"},
                               Extract{extracts[1].last, extracts[0].records},
                               Extract{extracts[1].last, extracts[2].records}, extracts[0]}) {
      MergingRig rig;
      rig.options.conversion = conversion;
      rig.open();
      rig.rest();
      const std::unique_ptr<Intake> intake = rig.engine->take_in({});
      must(rig.add(*intake, extracts[0]));
      EXPECT_EQ(rig.add(*intake, bad).error().code, ErrorCode::invalid_argument);
      EXPECT_FALSE(rig.add(*intake, extracts[1]));
      EXPECT_TRUE(rig.files(".run").empty());
    }
  }
}

TEST(Intakes, LeaveNothingOfAnArcThatWasDroppedMeanwhile) {
  const std::vector<Extract> extracts = extracts_of_another_store();
  MergingRig rig;
  rig.open();
  rig.rest();
  std::unique_ptr<Intake> intake = rig.engine->take_in({});
  Result<> added;
  for (std::size_t i = 0; i < extracts.size() && added; ++i) {
    added = rig.add(*intake, extracts[i]);
    if (i == extracts.size() / 2) {
      must(rig.call<void>(&Engine::drop, Arc()));
    }
  }
  EXPECT_FALSE(added);
  intake = nullptr;
  rig.rest();
  EXPECT_TRUE(rig.list().empty());
  EXPECT_TRUE(rig.files(".run").empty());
}

TEST(ChangesSince, NameWhatWasWrittenUntilThatPartOfTheLogIsGone) {
  MergingRig rig;
  rig.open();
  rig.load(0, 3000);
  const Place since = rig.engine->log_end();
  rig.engine->keep_log(since);
  rig.load(0, 300, {.version = 2});
  rig.erase(key_of(300));
  std::vector<Position> expected;
  for (std::uint64_t number = 0; number <= 300; ++number) {
    expected.push_back(position_of(key_of(number)));
  }
  std::ranges::sort(expected);
  rig.rest();
  std::vector<Position> named;
  for (Changes changes; changes.last != position_max;) {
    const Arc left{named.empty() ? 0 : changes.last + 1, position_max};
    changes = must(rig.call<Changes>(&Engine::changes, left, since, 100));
    EXPECT_LE(changes.positions.size(), 100U);
    named.insert(named.end(), changes.positions.begin(), changes.positions.end());
  }
  EXPECT_TRUE(std::ranges::includes(named, expected));
  EXPECT_LT(named.size(), 1000U);

  const Arc dropped{0, position_max / 2};
  must(rig.call<void>(&Engine::drop, dropped));
  const Arc inside{position_max / 4, position_max / 3};
  EXPECT_EQ(rig.call<Changes>(&Engine::changes, inside, since, 100).error().code,
            ErrorCode::not_found);
  const Arc outside{dropped.last + 1, position_max};
  EXPECT_TRUE(rig.call<Changes>(&Engine::changes, outside, since, 100));
  rig.merge_all();
  EXPECT_EQ(rig.call<Changes>(&Engine::changes, outside, since, 100).error().code,
            ErrorCode::not_found);
}

TEST(Memo, IsLoggedAheadOfTheNextWriteInFormatTwoAlone) {
  MergingRig rig;
  rig.options.stamped = true;
  rig.options.conversion = Conversion::on_request;
  rig.open();
  rig.engine->set_memo("first");
  rig.put("k", "v");
  rig.restart();
  EXPECT_EQ(rig.engine->memo(), "");

  rig.engine->convert();
  rig.rest();
  rig.engine->set_memo("second");
  rig.put("k", "v");
  rig.restart();
  EXPECT_EQ(rig.engine->memo(), "second");
  rig.load(0, 1000);
  rig.merge_all();
  rig.restart();
  EXPECT_EQ(rig.engine->memo(), "second");
  rig.engine->set_memo("third");
  rig.close();
  rig.open();
  EXPECT_EQ(rig.engine->memo(), "third");
}

class Converting : public testing::Test, public MergingRig {
protected:
  void fill_format_one(std::uint64_t keys) {
    options.conversion = Conversion::on_request;
    open();
    load(0, keys);
    load(0, keys / 10, {.version = 2});
    erase(key_of(keys - 1));
    rest();
    ASSERT_EQ(stats().format, 1U);
    ASSERT_TRUE(files(".run").empty());
  }

  void expect_whole(std::uint64_t keys) {
    expect_values(0, keys / 10, 2);
    expect_values(keys / 10, keys - 1);
    EXPECT_EQ(count(), keys - 1);
  }
};

TEST_F(Converting, NeedsLittleSpareDisk) {
  fill_format_one(20000);
  medium.behaviour().capacity_bytes = medium.used_bytes() * 115 / 100;
  engine->convert();
  bool was_full = false;
  executor.run_until(
      [&] {
        was_full = was_full || engine->health().full;
        return false;
      },
      1min);
  EXPECT_FALSE(was_full);
  EXPECT_EQ(stats().format, 2U);
  EXPECT_EQ(stats().owed_bytes, 0U);
  expect_whole(20000);
}

TEST_F(Converting, SurvivesAPowerCutAtEveryStep) {
  options.segment_bytes = 8 << 10;
  fill_format_one(300);
  close();
  const auto before = image();
  for (std::uint64_t step = 0; !HasFailure(); ++step) {
    SCOPED_TRACE(step);
    put_back(before);
    open();
    bool is_powered = true;
    medium.cut_power_after(step, [&] { is_powered = false; });
    engine->convert();
    executor.run_until([&] { return !is_powered; }, 3s);
    medium.cancel_power_cut();
    restart();
    expect_whole(300);
    if (is_powered) {
      EXPECT_GT(step, 50U);
      EXPECT_GT(stats().runs, 2U);
      break;
    }
  }
}

TEST_F(Converting, RunsMoveToAColdTierThatComesLater) {
  open();
  load(0, 2000);
  merge_all();
  load(0, 200, {.version = 2});
  erase(key_of(1999));
  close();
  options.tiering = {.cold_directory = "/cold", .flash_bytes = 1 << 20};
  open();
  EXPECT_TRUE(files(".run").empty());
  expect_whole(2000);
  restart_without_checkpoint();
  expect_whole(2000);
}

}  // namespace
}  // namespace fawn::store
