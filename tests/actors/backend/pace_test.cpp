#include "tests/actors/backend/rig.hpp"

namespace fawn::actors {
namespace {

using namespace std::chrono_literals;

/// Of a second with this many writes. Every other one waits `held_up` behind a copy.
float load_of_writes(int count, store::Duration held_up) {
  ClientLoad load;
  store::Instant now{1h};
  for (int i = 0; i < count; ++i) {
    now += store::Duration(1s) / count;
    load.add(ClientLoad::Kind::writes, 1, now - 500us - held_up * (i % 2), now);
  }
  return load.at(now);
}

TEST(Pace, AFewClientsBarelySlowACopyEvenIfTheyWaitBehindIt) {
  EXPECT_LT(rest_after(100ms, load_of_writes(200, 20ms), rest_for_work), 15ms);
}

TEST(Pace, ClientsThatKeepTheStoreBusyGetFourFifthsOfTheTime) {
  EXPECT_EQ(rest_after(100ms, load_of_writes(5000, 0ms), rest_for_work), 400ms);
}

TEST(Pace, AStreamHasHalfOfTheTimeUntilItsStepsSlowDown) {
  EXPECT_EQ(stream_rest_for_work(500us), 1);
  EXPECT_EQ(stream_rest_for_work(4ms), 2);
  EXPECT_EQ(stream_rest_for_work(1s), rest_for_work);
}

TEST(Pace, TheCapHoldsOnAverageAndIdleTimeEarnsLittle) {
  constexpr std::uint64_t cap = 1'000'000;
  CopyCap copies;
  const store::Instant began{1h};
  store::Instant now = began;
  for (int step = 0; step < 100; ++step) {
    now += 10ms;
    copies.on_received(cap / 10, cap, now);
    now += copies.wait(cap, now);
  }
  EXPECT_NEAR(std::chrono::duration<double>(now - began).count(), 10, 0.11);
  copies.on_received(100 * cap, cap, now);
  EXPECT_EQ(copies.wait(0, now), 0s);
}

TEST(Progress, TheBytesLeftIncludeTheRangesThatWaitForTheirTurn) {
  constexpr Position quarter = Position{1} << 62;
  View view{.ranges = {range_joined_by_c()}, .keep = {Arc{}}};
  view.ranges[0].arc.last = 2 * quarter - 1;
  CopyProgress progress;
  Traffic traffic{.copied_bytes = 500};
  const store::Instant began{1h};
  progress.update({}, node_c, began, traffic);
  traffic.copied_bytes += 1000;
  progress.on_covered({0, quarter - 1});
  progress.update(view, node_c, began + 500ms, traffic);
  EXPECT_EQ(traffic.copy_bytes_left, 3000U);
  EXPECT_EQ(traffic.copy_bytes_per_second, 2000U);
  view.ranges[0].replicas.back().phase = Replica::Phase::serving;
  progress.update(view, node_c, began + 1s, traffic);
  EXPECT_EQ(traffic.copy_bytes_left + traffic.copy_bytes_per_second, 0U);
}

}  // namespace
}  // namespace fawn::actors
