#include "actors/backend/marks.hpp"

#include "tests/actors/backend/rig.hpp"

namespace fawn::actors {
namespace {

constexpr std::uint64_t trail_name = 77;
constexpr store::Version trail_start = first_version(Epoch{3});

class Marking : public testing::Test {
protected:
  Marking() { marks.begin_trail(range, trail_name, 100); }

  /// Logs the `count`th write as an update of its own, and marks it at the place 100 + `count`.
  void log(std::uint64_t count, bool earlier_are_committed = true) {
    marks.follow(range.ref(), trail_start + count, Sequence{count + 1},
                 Sequence{earlier_are_committed ? count : 1});
    marks.mark(100 + count);
  }

  static store::Place place_for(const Marks& source, std::uint64_t since, std::uint64_t until) {
    const auto footing = source.match({}, {trail_name, trail_start + since, trail_start + until});
    return footing ? footing->place : 0;
  }

  Marks after_restart(store::Stamp stamp) const { return Marks::recall(marks.memo(1000), {stamp}); }

  const Range range = range_served_by({node_a, node_b}, 3);
  Marks marks;
};

TEST_F(Marking, ASourceAnswersFromItsLastMarkThatIsNoLaterThanTheBase) {
  log(10);
  log(20);
  EXPECT_EQ(place_for(marks, 9, 9), 100U);
  EXPECT_EQ(place_for(marks, 10, 20), 110U);
  EXPECT_EQ(place_for(marks, 25, 15), 120U);
}

TEST_F(Marking, ASourceCannotAnswerForWritesThatItNeverHadOrForAnotherTrail) {
  log(10);
  EXPECT_EQ(place_for(marks, 11, 11), 0U);
  EXPECT_FALSE(marks.match({}, {trail_name + 1, trail_start, trail_start}));
}

TEST_F(Marking, AnIdleRangeNeedsNoOldLog) {
  log(10);
  marks.mark(5000);
  EXPECT_EQ(place_for(marks, 10, 10), 5000U);
}

TEST_F(Marking, AHeadThatIsCutOffKeepsAMarkThatTheOthersHave) {
  for (std::uint64_t count = 1; count < 10; ++count) {
    log(count, false);
  }
  Arc arc;
  const auto footings = after_restart({.version = trail_start + 9}).footings(arc);
  ASSERT_EQ(footings.size(), 2U);
  EXPECT_EQ(footings[1].base, (Base{trail_name, trail_start + 9, trail_start}));
  EXPECT_EQ(footings[1].place, 100U);
}

TEST_F(Marking, AfterARestartOnlyAStampOfTheSameVersionSaysHowFarTheLogWent) {
  log(10);
  EXPECT_EQ(place_for(after_restart({.version = trail_start + 15}), 15, 15), 110U);
  EXPECT_EQ(place_for(after_restart({.version = trail_start + 15}), 16, 16), 0U);
  EXPECT_EQ(place_for(after_restart({.version = first_version(Epoch{4})}), 15, 15), 0U);
}

TEST_F(Marking, DamageAndDropsEndTheMarks) {
  EXPECT_EQ(place_for(after_restart({.version = trail_start}), 0, 0), 100U);
  EXPECT_EQ(place_for(after_restart({.version = trail_start, .damaged = true}), 0, 0), 0U);
  EXPECT_EQ(place_for(after_restart({.version = store::Stamp::undated}), 0, 0), 0U);
  marks.leave_all_but({});
  EXPECT_TRUE(marks.forget({10, 19}));
  Arc arc;
  EXPECT_EQ(marks.footings(arc).size(), 1U);
  EXPECT_EQ(arc, (Arc{0, 9}));
  arc = {10, 99};
  EXPECT_TRUE(marks.footings(arc).empty());
  EXPECT_EQ(arc, (Arc{10, 19}));
}

TEST_F(Marking, AMemoThatIsCutShortGivesNoMarks) {
  log(10);
  const std::string memo = marks.memo(1000);
  for (std::size_t size = 0; size < memo.size(); ++size) {
    EXPECT_FALSE(Marks::recall(memo.substr(0, size), {}).earliest()) << size;
  }
  EXPECT_EQ(marks.memo(memo.size() - 1), "");
}

TEST_F(Marking, ALongTrailKeepsItsFirstMarkAndItsLast) {
  for (std::uint64_t count = 1; count <= 10'000; ++count) {
    log(count);
  }
  EXPECT_EQ(place_for(marks, 0, 0), 100U);
  EXPECT_EQ(place_for(marks, 9'999, 9'999), 10'099U);
  marks.forget_before(5'000);
  EXPECT_EQ(place_for(marks, 0, 0), 0U);
}

TEST(MarksOfACopy, PartsThatMeetBecomeOneThatNeedsAllTheirWrites) {
  Marks marks;
  marks.note_copy({0, 9}, {trail_name, 5, 6}, 100);
  marks.note_copy({20, 29}, {trail_name, 3, 4}, 110);
  marks.note_copy({10, 19}, {trail_name, 7, 8}, 120);
  Arc arc;
  const auto footings = Marks::recall(marks.memo(1000), {}).footings(arc);
  ASSERT_EQ(footings.size(), 1U);
  EXPECT_EQ(arc, (Arc{0, 29}));
  EXPECT_EQ(footings[0].base, (Base{trail_name, 3, 8}));
  EXPECT_EQ(footings[0].place, 120U);
  EXPECT_FALSE(marks.match(arc, {trail_name, 9, 1}));
}

}  // namespace
}  // namespace fawn::actors
