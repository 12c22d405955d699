// A store never opens without the whole of its data.

#include "tests/store/tier/tiered_rig.hpp"

namespace fawn::store {
namespace {

class TierOpening : public testing::Test {
protected:
  TierOpening() {
    rig.open();
    rig.fill(0, 600);
    rig.close();
  }

  void expect_refusal(ErrorCode code, const std::string& words) {
    const Result<> opened = rig.try_open();
    ASSERT_FALSE(opened);
    EXPECT_EQ(opened.error().code, code) << opened.error().message;
    EXPECT_NE(opened.error().message.find(words), std::string::npos) << opened.error().message;
  }

  void expect_whole() {
    rig.options.tiering = tiering;
    rig.open();
    EXPECT_EQ(rig.count_intact(0, 600), 600);
  }

  /// Puts the files under `directory` back as they are in `image`.
  void restore(const std::map<std::string, std::string>& image, std::string_view directory) {
    for (const std::string& path : rig.medium.files()) {
      if (path.starts_with(directory)) {
        rig.medium.remove_file(path);
      }
    }
    for (const auto& [path, bytes] : image) {
      if (path.starts_with(directory)) {
        rig.medium.write_file(path, bytes);
      }
    }
  }

  TieredRig rig;
  const Tiering tiering = rig.options.tiering;
};

TEST_F(TierOpening, NeedsItsColdDirectoryEvenIfTheFileThatNamesItIsLost) {
  rig.options.tiering = {};
  expect_refusal(ErrorCode::invalid_argument, "keeps part of its data in /cold");
  rig.medium.remove_file("data/store/tiers");
  expect_refusal(ErrorCode::invalid_argument, "keeps part of its data in another directory");
  rig.options.read_only = true;
  expect_refusal(ErrorCode::invalid_argument, "keeps part of its data in another directory");
  rig.options.read_only = false;
  rig.options.tiering = {.cold_directory = "/elsewhere", .flash_bytes = 1 << 20};
  expect_refusal(ErrorCode::foreign, "/elsewhere is missing");
  expect_whole();
}

TEST_F(TierOpening, RefusesAColdDirectoryThatIsMissingOrAnotherStoresEvenToSalvage) {
  EngineOptions other = rig.options;
  other.directory = "data/other";
  const Result<EnginePtr> intruder = rig.open_other(other);
  ASSERT_FALSE(intruder);
  EXPECT_EQ(intruder.error().code, ErrorCode::foreign);

  other.tiering.cold_directory = "/other";
  must(rig.open_other(other));
  rig.kill();
  for (const bool salvage : {false, true}) {
    rig.options.salvage = salvage;
    rig.options.tiering.cold_directory = "/other";
    expect_refusal(ErrorCode::foreign, "/other is another store's");
    rig.options.tiering.cold_directory = "/unmounted";
    expect_refusal(ErrorCode::foreign, "/unmounted is missing");
  }
  expect_whole();
}

TEST_F(TierOpening, NoticesThatEitherTierHasBeenPutBackToAnOlderCopy) {
  const auto old = rig.image();
  rig.open();
  rig.push_out();
  rig.close();
  const auto recent = rig.image();
  restore(old, "data/");
  expect_refusal(ErrorCode::damaged, "is newer than data/store");
  restore(recent, "data/");
  restore(old, "cold/");
  expect_refusal(ErrorCode::damaged, "lacks its latest writes");

  rig.options.salvage = true;
  rig.open();
  rig.restart();
  EXPECT_TRUE(rig.engine->health().incomplete);
  must(rig.call(&Engine::accept_loss));
  rig.restart();
  EXPECT_FALSE(rig.engine->health().incomplete);
}

TEST_F(TierOpening, AReplicaNoticesALogThatIsOlderByOneDrop) {
  rig.options.stamped = true;
  rig.open();
  rig.put("last", "write");
  rig.close();
  const auto old = rig.image();
  rig.open();
  must(rig.call<void>(&Engine::drop, Arc{0, position_max / 2}));
  rig.close();
  restore(old, "data/");
  expect_refusal(ErrorCode::damaged, "is newer than data/store");
}

TEST_F(TierOpening, ReadingAloneFindsTheColdDirectoryAndChangesNoFile) {
  const auto before = rig.image();
  rig.options.tiering = {};
  rig.options.read_only = true;
  rig.open();
  EXPECT_EQ(rig.count_intact(0, 600), 600);
  rig.close();
  EXPECT_TRUE(rig.image() == before);
}

TEST(TierSalvage, AStoreThatHasWrittenNothingYetSurvivesDamageToItsManifest) {
  // Its first segment is absent, empty, or zeros.
  for (const int segment_bytes : {-1, 0, 4096}) {
    TieredRig rig;
    rig.open();
    rig.kill();
    for (const std::string& path : rig.medium.files()) {
      ASSERT_FALSE(path.ends_with(".log")) << path;
    }
    if (segment_bytes >= 0) {
      rig.medium.write_file("data/store/0000000001.log", std::string(segment_bytes, '\0'));
    }
    rig.medium.write_file("data/store/manifest", "damaged");
    ASSERT_FALSE(rig.try_open());
    rig.options.salvage = true;
    rig.open();
    EXPECT_TRUE(rig.engine->health().incomplete);
    rig.fill(0, 600);
    rig.restart();
    EXPECT_EQ(rig.count_intact(0, 600), 600);
  }
}

TEST(TurningOn, AnExistingStoreComesDownToItsFlashSizeAndKeepsEveryKey) {
  TieredRig rig;
  const Tiering tiering = std::exchange(rig.options.tiering, {});
  rig.options.segment_bytes = 256 << 10;
  rig.open();
  rig.fill(0, 3000);
  rig.close();
  rig.options.tiering = tiering;
  rig.open();
  rig.rest();
  EXPECT_LE(rig.bytes_under("data/"), tiering.flash_bytes);
  rig.restart();
  EXPECT_EQ(rig.count_intact(0, 3000), 3000);
}

TEST(TurningOn, ACopyFromBeforeDoesNotTakeTheOriginalsColdStore) {
  TieredRig rig;
  const Tiering tiering = std::exchange(rig.options.tiering, {});
  rig.open();
  rig.close();
  rig.medium.write_file("data/copy/manifest", rig.medium.read_file("data/store/manifest"));
  rig.options.tiering = tiering;
  rig.open();
  rig.fill(0, 600);
  rig.close();
  EngineOptions copy = rig.options;
  copy.directory = "data/copy";
  copy.tiering.shares_directory = true;
  const Result<EnginePtr> opened = rig.open_other(copy);
  ASSERT_FALSE(opened);
  EXPECT_EQ(opened.error().code, ErrorCode::foreign);
  rig.open();
  EXPECT_EQ(rig.count_intact(0, 600), 600);
}

}  // namespace
}  // namespace fawn::store
