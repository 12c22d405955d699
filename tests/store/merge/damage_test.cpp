// Damage to runs, and to what they depend on.

#include "tests/store/merge/merging_rig.hpp"

namespace fawn::store {
namespace {

class RunDamage : public testing::Test, public MergingRig {
protected:
  static constexpr std::uint64_t keys = 1000;

  void SetUp() override {
    open();
    load(0, keys);
    merge_all();
  }

  std::string first_run() const { return files(".run").front(); }

  std::uint64_t count_with(Status status) {
    std::uint64_t found = 0;
    for (std::uint64_t number = 0; number < keys; ++number) {
      const Answer answer = get(key_of(number));
      EXPECT_TRUE(answer.status != Status::hit || answer.value == value_of(number));
      found += answer.status == status ? 1 : 0;
    }
    return found;
  }
};

TEST(RunParity, DamageToAnyByteIsFoundAndHealed) {
  constexpr std::uint64_t keys = 24;
  MergingRig rig;
  rig.options.segment_bytes = 4096;
  rig.options.tiering.index_bytes = 70;
  rig.value_bytes = 30;
  rig.open();
  rig.load(0, keys);
  rig.merge_all();
  rig.close();
  const auto sound = rig.image();
  ASSERT_EQ(rig.files(".run").size(), 1U);
  const std::string run = rig.files(".run").front();
  ASSERT_GT(sound.at(run).size(), 3U * 512);
  for (std::size_t offset = 0; offset < sound.at(run).size() && !testing::Test::HasFailure();
       ++offset) {
    SCOPED_TRACE(offset);
    rig.put_back(sound);
    rig.medium.flip_bit(run, offset, offset % 8);
    rig.open();
    // Half of the time a read meets it first.
    rig.expect_values(0, offset % 2 * keys);
    EXPECT_TRUE(rig.scrub().empty());
    EXPECT_TRUE(rig.has_finding(Finding::Kind::rebuildable));
    ASSERT_NE(rig.files(".run").front(), run);
    rig.restart();
    EXPECT_TRUE(rig.scrub().empty());
    EXPECT_TRUE(rig.engine->findings().empty());
    rig.expect_values(0, keys);
  }
}

TEST_F(RunDamage, AReadMendsAnUnreadableSectorAndHasTheRunWrittenAgain) {
  const std::string run = first_run();
  medium.break_sector(run, 2000);
  expect_values(0, keys);
  rest();
  EXPECT_EQ(std::ranges::count(files(".run"), run), 0);
  EXPECT_FALSE(engine->health().failure);
  expect_values(0, keys);
}

TEST_F(RunDamage, BeyondParityReadsAsDamagedUntilSalvageOwnsUpToIt) {
  medium.flip_bit(first_run(), 700);
  medium.flip_bit(first_run(), 3000);
  const std::uint64_t lost = count_with(Status::damaged);
  EXPECT_GT(lost, 0U);
  EXPECT_EQ(count_with(Status::miss), 0U);
  ASSERT_TRUE(engine->health().failure);

  cut_power();
  EXPECT_EQ(try_open().error().code, ErrorCode::damaged);
  options.salvage = true;
  open();
  EXPECT_TRUE(engine->health().incomplete);
  EXPECT_EQ(count_with(Status::miss), lost);
  rest();
  must(call(&Engine::accept_loss));
  options.salvage = false;
  restart();
  EXPECT_FALSE(engine->health().incomplete);
  EXPECT_EQ(count(), keys - lost);
  EXPECT_TRUE(files(".gaps").empty());
}

TEST_F(RunDamage, BeyondParityEndsAScrubAndAScanWithAnError) {
  medium.flip_bit(first_run(), 700);
  medium.flip_bit(first_run(), 3000);
  EXPECT_EQ(call<std::vector<Entry>>(&Engine::scrub).error().code, ErrorCode::damaged);
  EXPECT_EQ(call<Extract>(&Engine::scan, Arc(), ExtractLimits()).error().code, ErrorCode::damaged);
}

TEST_F(RunDamage, AMissingRunIsReported) {
  const std::string run = first_run();
  close();
  medium.remove_file(run);
  const Result<> opened = try_open();
  ASSERT_FALSE(opened);
  EXPECT_NE(opened.error().message.find(run), std::string::npos) << opened.error().message;
  options.salvage = true;
  open();
  EXPECT_TRUE(engine->health().incomplete);
  EXPECT_EQ(count_with(Status::hit), count());
  EXPECT_GT(count(), keys / 2);
}

TEST_F(RunDamage, SalvageFindsTheRunsWithoutTheManifest) {
  load(0, 50, {.version = 2});
  erase(key_of(50));
  close();
  medium.remove_file("data/store/manifest");
  EXPECT_EQ(try_open().error().code, ErrorCode::damaged);
  options.salvage = true;
  open();
  expect_values(0, 50, 2);
  EXPECT_EQ(get(key_of(50)).status, Status::miss);
  expect_values(51, keys);
}

TEST_F(RunDamage, SalvageFindsTheRunsWhenTheLogIsEmptyToo) {
  close();
  medium.remove_file("data/store/manifest");
  options.salvage = true;
  open();
  expect_values(0, keys);
}

TEST_F(RunDamage, SalvageFindsARunThatLiesInTheSpare) {
  medium.behaviour().capacity_bytes = medium.used_bytes();
  for (std::uint64_t erased = 0; erased < keys / 3; ++erased) {
    erase(key_of(erased));
    executor.advance(std::chrono::milliseconds(erased % 7));
    MergingRig copy;
    copy.put_back(image());
    copy.medium.remove_file("data/store/manifest");
    copy.options.salvage = copy.options.read_only = true;
    copy.open();
    ASSERT_GE(copy.list().size(), keys - erased - 1);
  }
}

TEST_F(RunDamage, OneSalvageOwnsUpToTheGapsOfEveryRun) {
  for (const std::string& run : files(".run")) {
    medium.flip_bit(run, 100);
    medium.flip_bit(run, 600);
  }
  EXPECT_FALSE(call<Extract>(&Engine::scan, Arc(), ExtractLimits()));
  options.salvage = true;
  restart();
  EXPECT_GT(list().size(), keys / 2);
  EXPECT_FALSE(engine->health().failure);
}

TEST_F(RunDamage, WritesAfterTheLogWasLostAreNotTakenForMerged) {
  close();
  for (const std::string& log : files(".log")) {
    medium.write_file(log, medium.read_file(log).substr(0, 32));
  }
  options.salvage = true;
  open();
  load(0, 20, {.version = 2});
  expect_values(0, 20, 2);
  restart();
  expect_values(0, 20, 2);
  expect_values(20, keys);
}

TEST_F(RunDamage, ADamagedRecordOfTheLogStaysDamagedInItsRunUntilItIsPut) {
  put(key_of(7), "this will be damaged", {.version = 9});
  const auto [log, at] = find("damaged");
  medium.flip_bit(log, at);
  merge_all();
  restart();
  EXPECT_EQ(get(key_of(7)).status, Status::damaged);
  EXPECT_EQ(scrub(), (std::vector<Entry>{{position_of(key_of(7)), 9}}));
  load(7, 8);
  EXPECT_TRUE(scrub().empty());
  expect_values(0, keys);
}

TEST_F(RunDamage, ADamagedTombstoneDoesNotUncoverTheRun) {
  erase(key_of(777));
  load(0, 1);
  must(call(&Engine::checkpoint));
  const auto [log, at] = find(key_of(777));
  medium.flip_bit(log, at - 10);
  medium.flip_bit(log, at - 12);
  EXPECT_NE(get(key_of(777)).status, Status::hit);
  merge_all();
  EXPECT_EQ(get(key_of(777)).status, Status::miss);
}

}  // namespace
}  // namespace fawn::store
