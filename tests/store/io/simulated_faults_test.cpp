#include <gtest/gtest.h>

#include <set>

#include "tests/store/io/disk_rig.hpp"

namespace fawn::tests {
namespace {

using namespace std::chrono_literals;
using store::Disk;
using store::File;
using Outcomes = std::set<std::string>;

std::string sectors(std::string_view letters) {
  std::string bytes;
  for (const char letter : letters) {
    bytes.append(512, letter);
  }
  return bytes;
}

/// Every file as "name=letters ", a letter a sector and '0' for zeros.
std::string describe(const sim::Medium& medium) {
  std::string description;
  for (const std::string& path : medium.files()) {
    const std::string bytes = medium.read_file(path);
    std::string letters;
    for (std::size_t offset = 0; offset < bytes.size(); offset += 512) {
      letters += bytes[offset];
    }
    EXPECT_EQ(bytes, sectors(letters)) << "torn inside a sector";
    std::replace(letters.begin(), letters.end(), '\0', '0');
    description.append(path).append("=").append(letters).append(" ");
  }
  return description;
}

/// All that a power cut leaves after `scenario`, over many seeds.
Outcomes outcomes_of(const std::function<void(SimulatedRig&)>& scenario) {
  Outcomes outcomes;
  for (std::uint64_t seed = 0; seed < 500; ++seed) {
    std::string first_run;
    for (int run = 0; run < 2; ++run) {
      SimulatedRig rig(seed);
      scenario(rig);
      rig.medium.cut_power();
      first_run = run == 0 ? describe(rig.medium) : first_run;
      EXPECT_EQ(describe(rig.medium), first_run) << "seed " << seed << " does not repeat";
    }
    outcomes.insert(first_run);
  }
  return outcomes;
}

TEST(PowerCut, LosesTearsOrReordersUnsyncedWritesOnly) {
  EXPECT_EQ(outcomes_of([](SimulatedRig& rig) {
              must(rig.write(*rig.create_durably("f", sectors("aa")), 512, sectors("bc")));
            }),
            (Outcomes{"f=aa ", "f=ab ", "f=aa0 ", "f=aac ", "f=ab0 ", "f=abc "}));
}

TEST(PowerCut, ASyncDoesNotCoverAWriteThatWasStillInFlight) {
  EXPECT_EQ(outcomes_of([](SimulatedRig& rig) {
              const auto file = rig.create_durably("f", sectors("a"));
              const std::string bytes = sectors("b");
              file->write(0, bytes, nullptr, [](const Result<>&) {});
              must(rig.sync(*file));
            }),
            (Outcomes{"f=a ", "f=b "}));
}

TEST(PowerCut, UndoesAnUnsyncedTruncationWholeOrNotAtAll) {
  EXPECT_EQ(outcomes_of([](SimulatedRig& rig) {
              must(rig.call(*rig.create_durably("f", sectors("abc")), &File::truncate, 512));
            }),
            (Outcomes{"f=a ", "f=abc "}));
}

TEST(PowerCut, UndoesUnsyncedNamesInAnyOrderButKeepsARenameAtomic) {
  EXPECT_EQ(outcomes_of([](SimulatedRig& rig) {
              rig.create_durably("f", sectors("a"));
              rig.create_durably("g");
              must(rig.sync(*rig.create("t", sectors("b"))));
              must(rig.call(rig.disk(), &Disk::rename, "t", "f"));
              must(rig.call(rig.disk(), &Disk::remove, "g"));
            }),
            (Outcomes{"f=a ", "f=a g= ", "f=a t=b ", "f=a g= t=b ", "f=b ", "f=b g= "}));
}

TEST(PowerCut, LosesWhatAFailedSyncGaveUpThoughReadsSawItAndALaterSyncSucceeded) {
  EXPECT_EQ(outcomes_of([](SimulatedRig& rig) {
              const auto file = rig.create_durably("f", sectors("aa"));
              must(rig.write(*file, 0, sectors("bb")));
              rig.medium.behaviour().sync_errors = 1;
              EXPECT_FALSE(rig.sync(*file));
              rig.medium.behaviour().sync_errors = 0;
              must(rig.write(*file, 512, sectors("c")));
              must(rig.sync(*file));
              EXPECT_EQ(rig.read(*file), sectors("bc"));
            }),
            (Outcomes{"f=ac ", "f=bc "}));
}

TEST(PowerCut, ComesAtThePlannedStep) {
  SimulatedRig rig;
  const auto file = rig.create("f");
  bool cut = false;
  rig.medium.cut_power_after(1, [&] { cut = true; });
  must(rig.write(*file, 0, "a"));
  file->sync([](const Result<>&) { ADD_FAILURE() << "called back"; });
  EXPECT_TRUE(rig.executor.run_until([&] { return cut; }));
  EXPECT_EQ(rig.medium.counters().power_cuts, 1U);
}

TEST(Medium, ACrashKeepsThePageCacheAndDropsLocksAndFiles) {
  SimulatedRig rig;
  const auto lock = must(rig.lock());
  const auto file = rig.create("f", "unsynced");
  EXPECT_EQ(rig.medium.counters().open_files, 1U);
  rig.restart();
  EXPECT_EQ(rig.medium.counters().open_files, 0U);
  EXPECT_TRUE(rig.lock());
  EXPECT_EQ(rig.read(*must(rig.open("f"))), "unsynced");
}

TEST(Medium, SpaceReturnsWhenARemovedFileIsClosed) {
  SimulatedRig rig;
  rig.medium.behaviour().capacity_bytes = 10;
  auto large = rig.create("large", "12345678");
  const auto small = rig.create("small");
  must(rig.call(rig.disk(), &Disk::remove, "large"));
  EXPECT_EQ(rig.write(*small, 0, "abc").error().code, ErrorCode::no_space);
  EXPECT_EQ(rig.read(*small), "ab");
  large.reset();
  EXPECT_TRUE(rig.write(*small, 0, "abc"));
}

TEST(Medium, AHungSyncFinishesOnceItIsLetGo) {
  SimulatedRig rig;
  const auto file = rig.create("f", "abc");
  rig.medium.hang(sim::Hang::syncs);
  bool synced = false;
  file->sync([&](const Result<>& result) { synced = result.ok(); });
  EXPECT_FALSE(rig.executor.run_until([&] { return synced; }, 1h));
  EXPECT_EQ(rig.read(*file), "abc");
  rig.medium.hang(sim::Hang::nothing);
  EXPECT_TRUE(rig.executor.run_until([&] { return synced; }, 1ms));
}

TEST(Medium, FailsReadsAndWritesFlipsBitsAndIsWiped) {
  SimulatedRig rig;
  rig.medium.write_file("d/f", "abc");
  rig.medium.write_file("other", std::string(1000, 'x'));
  EXPECT_EQ(rig.medium.flip_random_bit("d/"), "d/f");
  EXPECT_NE(rig.medium.read_file("d/f"), "abc");
  const auto file = must(rig.open("d/f", {.writable = true}));
  rig.medium.behaviour() = {.read_errors = 1, .write_errors = 1};
  EXPECT_THROW(rig.read(*file), std::runtime_error);
  EXPECT_FALSE(rig.write(*file, 0, "x"));
  EXPECT_EQ(rig.medium.counters().read_errors + rig.medium.counters().write_errors, 2U);
  rig.medium.wipe();
  EXPECT_TRUE(rig.medium.files().empty());
}

}  // namespace
}  // namespace fawn::tests
