#include "actors/runtime/cluster_clock.hpp"

#include <gtest/gtest.h>

#include "sim/manual_executor.hpp"

namespace fawn::actors {
namespace {

using namespace std::chrono_literals;

class Clock : public testing::Test {
protected:
  /// Each witness shows the true time with its error.
  void hear(const std::vector<store::Duration>& errors, store::Duration delay = {}) {
    std::vector<Peer> witnesses;
    for (std::size_t i = 0; i < errors.size(); ++i) {
      witnesses.push_back({NodeId{i + 1}});
    }
    for (std::size_t i = 0; i < errors.size(); ++i) {
      const store::Instant asked = executor.now();
      const store::WallTime shown = true_time() + errors[i];
      executor.advance(delay);
      clock.record(witnesses, witnesses[i].id, witnesses[i].id, asked, shown);
    }
  }

  void set_own_error(store::Duration error) {
    executor.jump_wall_time(error - std::exchange(own_error, error));
  }
  store::WallTime true_time() const { return executor.wall_time() - own_error; }
  std::int64_t true_ms() const { return true_time().time_since_epoch() / 1ms; }

  sim::ManualExecutor executor;
  ClusterClock clock{executor};
  store::Duration own_error{};
};

TEST_F(Clock, NothingExpiresBeforeAnotherClockHasBeenHeard) {
  EXPECT_FALSE(clock.is_confirmed());
  EXPECT_EQ(clock.earliest_ms(), 1);
  clock.trust_own_clock();
  EXPECT_EQ(clock.earliest_ms(), true_ms());
}

TEST_F(Clock, LoneClockIsOnProbationAfterItsStartAndEachLeapAhead) {
  executor.advance(1h);
  EXPECT_EQ(clock.proven_ms(), 1);
  clock.trust_own_clock();
  for (const store::Duration error : {0h, 2h, 30h}) {
    set_own_error(error);
    EXPECT_EQ(clock.proven_ms(), 1);
    executor.advance(ClusterClock::probation - 1s);
    EXPECT_EQ(clock.proven_ms(), 1);
    executor.advance(1s);
    EXPECT_EQ(clock.proven_ms(), true_ms() + error / 1ms);
  }
  for (const store::Duration error : {0s, 20s}) {
    set_own_error(error);
    EXPECT_EQ(clock.proven_ms(), true_ms() + error / 1ms);
  }
}

TEST_F(Clock, WitnessesProveTheTimeUntilTheyGo) {
  set_own_error(2h);
  hear({0s});
  EXPECT_EQ(clock.proven_ms(), true_ms());
  executor.advance(1h);
  EXPECT_EQ(clock.proven_ms(), true_ms());
  clock.trust_own_clock();
  EXPECT_EQ(clock.proven_ms(), 1);
}

TEST_F(Clock, OwnJumpIsOutvotedWithoutANewReading) {
  hear({0s, 0s});
  for (const store::Duration error : {1h, -1h}) {
    set_own_error(error);
    EXPECT_EQ(clock.earliest_ms(), true_ms());
    EXPECT_EQ(clock.latest_ms(), true_ms());
    EXPECT_EQ(clock.skew_ms(), error / 1ms);
  }
}

TEST_F(Clock, OneWrongWitnessIsOutvoted) {
  hear({1h, 0s});
  EXPECT_EQ(clock.earliest_ms(), true_ms());
  EXPECT_EQ(clock.latest_ms(), true_ms());
  EXPECT_EQ(clock.skew_ms(), 0);
}

TEST_F(Clock, OfTwoClocksTheEarlierExpiresAndTheLaterCounts) {
  hear({1h});
  EXPECT_EQ(clock.earliest_ms(), true_ms());
  EXPECT_EQ(clock.latest_ms(), true_ms() + 3'600'000);
  hear({-1h});
  EXPECT_EQ(clock.earliest_ms(), true_ms() - 3'600'000);
  EXPECT_EQ(clock.latest_ms(), true_ms());
  EXPECT_EQ(clock.skew_ms(), 3'600'000);
}

TEST_F(Clock, SlowAnswerIsNoSkew) {
  hear({0s}, 3s);
  EXPECT_LE(clock.earliest_ms(), true_ms());
  EXPECT_GE(clock.latest_ms(), true_ms());
  EXPECT_EQ(clock.skew_ms(), 0);
}

}  // namespace
}  // namespace fawn::actors
