#include "actors/heartbeat/lease.hpp"

#include <gtest/gtest.h>

namespace fawn::actors {
namespace {

using namespace std::chrono_literals;

constexpr NodeId head{1};
constexpr NodeId middle{2};
constexpr NodeId tail{3};
constexpr NodeId newcomer{4};
constexpr NodeId managers = NodeId::none;
constexpr store::Instant start{1h};

Range chain_of_three(bool writable = true) {
  return {.replicas = {{head}, {middle}, {tail}, {newcomer, 0, Replica::Phase::precopying}},
          .writable = writable};
}

TEST(Lease, LastsFromTheOldestRequestThatEveryOtherMemberHasGranted) {
  Lease lease(chain_of_three(), middle, 400ms, start);
  EXPECT_FALSE(lease.on_grant(head, start, start + 5ms));
  EXPECT_FALSE(lease.on_grant(newcomer, start, start + 5ms));
  EXPECT_LT(lease.term().until, start);
  EXPECT_TRUE(lease.on_grant(tail, start + 100ms, start + 300ms));
  EXPECT_EQ(lease.term().until, start + 350ms);
  EXPECT_EQ(lease.term().renew_at, start + 175ms);
  EXPECT_FALSE(lease.on_grant(tail, start, start + 300ms)) << "a late grant takes nothing back";
  EXPECT_TRUE(lease.on_grant(head, start + 200ms, start + 300ms));
  EXPECT_EQ(lease.term().until, start + 450ms);
}

TEST(Lease, EndsAtASlowHolderBeforeItEndsAtAFastGrantor) {
  Lease lease({.replicas = {{head}}, .writable = true}, NodeId::none, 400ms, start);
  ASSERT_TRUE(lease.on_grant(head, start, start));
  EXPECT_LT((lease.term().until - start) / 0.95, 400ms / 1.05);
}

TEST(Lease, AMemberNeedsEveryOtherAndALoneMemberNobody) {
  EXPECT_EQ(Lease(chain_of_three(), head, 400ms, start).grantors().size(), 2U);
  const Lease lone({.replicas = {{head}}, .writable = true}, head, 400ms, start);
  EXPECT_EQ(lone.term().until, store::Instant::max());
}

TEST(Lease, NeedsTheManagersBelowTheQuorum) {
  Lease lease(chain_of_three(false), middle, 400ms, start);
  EXPECT_FALSE(lease.on_grant(head, start, start));
  EXPECT_FALSE(lease.on_grant(tail, start, start));
  EXPECT_TRUE(lease.on_grant(managers, start, start));
}

TEST(Lease, TakesNoGrantThatItCannotHaveAskedFor) {
  Lease lease({.replicas = {{head}}, .writable = true}, NodeId::none, 400ms, start);
  EXPECT_FALSE(lease.on_grant(head, start - 1ms, start));
  EXPECT_FALSE(lease.on_grant(head, start + 1ms, start));
  EXPECT_LT(lease.term().until, start);
}

TEST(HeldLease, IsAskedForOnceAHeartbeatUntilGrantedAndThenAtItsHalf) {
  const Settings settings;
  HeldLease held;
  EXPECT_FALSE(held.valid(start));
  EXPECT_TRUE(held.falls_due(start, settings));
  EXPECT_FALSE(held.falls_due(start + 99ms, settings));
  EXPECT_TRUE(held.falls_due(start + 100ms, settings));
  held.extend({start + 450ms, start + 275ms});
  EXPECT_FALSE(held.falls_due(start + 274ms, settings));
  EXPECT_TRUE(held.falls_due(start + 275ms, settings));
  EXPECT_TRUE(held.valid(start + 449ms));
  EXPECT_FALSE(held.valid(start + 450ms));
}

}  // namespace
}  // namespace fawn::actors
