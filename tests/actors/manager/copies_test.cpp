#include "actors/manager/copies.hpp"

#include <gtest/gtest.h>

#include <algorithm>

#include "actors/manager/decide.hpp"
#include "actors/ring/view.hpp"

namespace fawn::actors {
namespace {

/// Three back-ends that say what they hold.
class Revival : public testing::Test {
protected:
  Revival() {
    order(command::Found{{}, 3});
    for (const unsigned node : {1, 2, 3}) {
      start(node, {.version = store::Stamp::blank});
    }
    served = map.epoch;
  }

  void order(const Command& command) { ASSERT_TRUE(decide(map, {command}, 0).front()); }

  void start(unsigned node, const store::Stamp& copy, unsigned process = 0) {
    const auto port = static_cast<std::uint16_t>(process != 0 ? process : node);
    const NodeRecord* known = map.find(NodeId{node});
    order(command::Register{.profile = {NodeId{node}, std::to_string(node), {"host", port}},
                            .session = SessionId{++sessions},
                            .release = current_release,
                            .copies = copy.version != 0 ? store::Stamps{copy} : store::Stamps(),
                            .succeeds = known != nullptr ? known->session : SessionId::none});
  }

  void fail_together(const std::vector<unsigned>& nodes) {
    std::vector<Command> downs;
    downs.reserve(nodes.size());
    for (const unsigned node : nodes) {
      downs.emplace_back(command::Down{NodeId{node}, map.nodes.at(NodeId{node}).session});
    }
    decide(map, downs, 0);
  }

  store::Stamp after_writes(unsigned count) const {
    return {.version = first_version(served) + count};
  }

  /// The one member of every range, or 0 if none has any.
  std::uint64_t reviver() const {
    const std::vector<NodeId> serving = map.ranges.front().serving();
    for (const Range& range : map.ranges) {
      EXPECT_EQ(range.serving(), serving);
    }
    return serving.empty() ? 0 : raw(serving.front());
  }

  ClusterMap map;
  Epoch served{};
  std::uint64_t sessions = 0;
};

TEST_F(Revival, TwoHoldersInOneProcessDoNotBearEachOtherOut) {
  fail_together({1, 2, 3});
  start(1, after_writes(1));
  start(2, after_writes(1), 1);
  EXPECT_EQ(reviver(), 0U);
  start(3, after_writes(10));
  EXPECT_EQ(reviver(), 3U);
}

TEST_F(Revival, IgnoresARegistrationThatALaterOneHasOvertaken) {
  const NodeRecord before = map.nodes.at(NodeId{1});
  start(1, after_writes(10));
  const ClusterMap expected = map;
  order(command::Register{.profile = before.profile,
                          .session = SessionId{++sessions},
                          .release = current_release,
                          .succeeds = before.session});
  EXPECT_EQ(map.nodes, expected.nodes);
  EXPECT_EQ(map.ranges, expected.ranges);
}

TEST_F(Revival, CountsAMemberThatLeftAChainWhichNeverWentOnWithoutIt) {
  fail_together({1});
  const command::NoteUnconfirmed silent{{{NodeId{2}, map.epoch}, {NodeId{3}, map.epoch}}};
  for (const NodeId node : {NodeId{2}, NodeId{3}}) {
    decide(map, {command::Down{node, map.nodes.at(node).session}, silent}, 0);
  }
  start(1, after_writes(10));
  EXPECT_EQ(reviver(), 0U);
  start(2, after_writes(11));
  EXPECT_EQ(reviver(), 2U);
}

TEST_F(Revival, DoesNotCountAMemberThatTheChainHasGoneOnWithout) {
  fail_together({1});
  fail_together({2, 3});
  start(1, after_writes(10));
  start(2, after_writes(10));
  EXPECT_EQ(reviver(), 0U);
}

TEST_F(Revival, LeavesItToAnOperatorToGiveUpForACopyThatLooksOld) {
  fail_together({3});
  fail_together({1, 2});
  EXPECT_TRUE(Copies(map).dispensable_backends().empty());
  start(1, after_writes(10));
  start(3, after_writes(20));
  EXPECT_TRUE(Copies(map).dispensable_backends().empty());
  order(command::AcceptLoss{});
  EXPECT_EQ(reviver(), 3U);
}

TEST_F(Revival, MayGiveUpForACopyThatLooksCurrent) {
  fail_together({1, 2, 3});
  start(1, after_writes(10));
  EXPECT_EQ(Copies(map).dispensable_backends(), (std::set{NodeId{2}, NodeId{3}}));
}

TEST_F(Revival, WaitsForAQuorumThatASoleManagerMayHaveForgotten) {
  order(command::Register{.profile = {NodeId{9}, "9", {"host", 9}, {true, true, false}},
                          .session = SessionId{++sessions},
                          .release = current_release});
  order(command::SetVoters{{NodeId{9}}});
  start(4, {});
  start(5, {});
  fail_together({1, 2, 3, 4, 5});
  start(1, after_writes(10));
  start(2, after_writes(10));
  start(4, {});
  EXPECT_EQ(reviver(), 0U);
  EXPECT_EQ(awaited_backends(map), (std::set{NodeId{3}, NodeId{5}}));
  start(5, {});
  EXPECT_TRUE(awaited_backends(map).empty());
  EXPECT_FALSE(map.ranges.front().replicas.empty());
}

TEST_F(Revival, DoesNotCountTheCopyOfASoleManager) {
  order(command::SetVoters{{NodeId{1}}});
  fail_together({1, 2, 3});
  start(1, after_writes(10));
  start(2, after_writes(10));
  EXPECT_EQ(reviver(), 0U);
  start(3, after_writes(11));
  EXPECT_EQ(reviver(), 3U);
}

TEST_F(Revival, ALoneHolderBesideASoleManagerWaitsForTheOtherBackEnds) {
  order(command::SetVoters{{NodeId{1}}});
  order(command::Configure{{.min_replicas = 1}});
  fail_together({2, 3});
  served = map.epoch;
  start(1, after_writes(10));
  EXPECT_EQ(reviver(), 0U);
  EXPECT_EQ(awaited_backends(map), (std::set{NodeId{2}, NodeId{3}}));
  EXPECT_EQ(Copies(map).dispensable_backends(), awaited_backends(map));
  order(command::AcceptLoss{});
  EXPECT_EQ(reviver(), 1U);
}

TEST_F(Revival, WaitsForASecondHolderAndTakesTheNewer) {
  fail_together({1, 2, 3});
  start(1, after_writes(10));
  start(4, {});
  EXPECT_EQ(reviver(), 0U);
  EXPECT_EQ(awaited_backends(map), (std::set{NodeId{2}, NodeId{3}}));
  start(2, after_writes(11));
  EXPECT_EQ(reviver(), 2U);
}

TEST_F(Revival, HolderThatHasNotRestartedNeedsNoSecond) {
  fail_together({1, 2, 3});
  store::Stamp copy = after_writes(10);
  copy.vouched = true;
  start(1, copy);
  EXPECT_EQ(reviver(), 1U);
}

TEST_F(Revival, GivingUpOnTheOthersCountsOnlyOnceTheChainCouldTakeWrites) {
  fail_together({1, 2, 3});
  start(1, after_writes(10));
  order(command::GiveUp{NodeId{2}});
  order(command::GiveUp{NodeId{3}});
  EXPECT_EQ(reviver(), 0U);
  start(4, {});
  EXPECT_EQ(reviver(), 1U);
}

TEST_F(Revival, HolderThatHoldsNothingRevivesNothing) {
  fail_together({1, 2, 3});
  for (const unsigned node : {1, 2, 3}) {
    start(node, {});
  }
  EXPECT_EQ(reviver(), 0U);
  EXPECT_TRUE(map.ranges.front().holders.empty());
}

TEST_F(Revival, OlderCopyIsKeptWhereverTheRingPutsItsNode) {
  fail_together({3});
  fail_together({1, 2});
  start(3, after_writes(10));
  start(4, {});
  start(5, {});
  EXPECT_EQ(reviver(), 0U);
  EXPECT_EQ(Views(map).of(NodeId{3}).keep, std::vector{Arc{}});
  order(command::Remove{NodeId{1}, true});
  order(command::Remove{NodeId{2}, true});
  EXPECT_EQ(reviver(), 3U);
}

TEST_F(Revival, CopyThatIsNewerThanTheMapStartsARecovery) {
  const Epoch unseen{raw(served) + 5};
  start(1, {.version = first_version(unseen)});
  EXPECT_TRUE(map.recovering);
  EXPECT_GT(map.epoch, unseen);
  start(2, after_writes(10));
  order(command::Resume{});
  EXPECT_EQ(reviver(), 0U);
  start(3, after_writes(10));
  order(command::Resume{});
  EXPECT_EQ(reviver(), 1U);
}

TEST_F(Revival, DroppedCopyShowsThatTheKnownHoldersAreBehind) {
  const store::Stamp moved{.version = first_version(Epoch{raw(served) + 5}), .dropped = true};
  fail_together({1, 2, 3});
  start(1, moved);
  EXPECT_TRUE(map.recovering);
  start(2, after_writes(10));
  start(3, after_writes(10));
  order(command::Resume{});
  EXPECT_FALSE(map.recovering);
  EXPECT_EQ(reviver(), 0U);
  start(4, {.version = moved.version});
  EXPECT_EQ(reviver(), 4U);
}

TEST_F(Revival, DroppedCopyThatTheMapKnowsOfChangesNothing) {
  fail_together({1, 2, 3});
  start(1, {.version = first_version(served), .dropped = true});
  start(2, after_writes(10));
  start(3, after_writes(11));
  EXPECT_FALSE(map.recovering);
  EXPECT_EQ(reviver(), 3U);
}

TEST_F(Revival, CopyIsKeptWhileNewcomersCopyFromMembersThatMayBeDead) {
  start(4, {});
  fail_together({3});
  while (!std::ranges::all_of(map.ranges, [](auto& r) {
    return r.find(NodeId{4}) == nullptr || r.find(NodeId{4})->phase == Replica::Phase::serving;
  })) {
    std::vector<Command> copied;
    for (const Range& range : map.ranges) {
      if (const Replica* replica = range.find(NodeId{4})) {
        copied.emplace_back(command::Copied{NodeId{4}, range.arc, replica->since});
      }
    }
    decide(map, copied, 0);
  }
  start(3, after_writes(10));
  const std::vector<Arc> kept = Views(map).of(NodeId{3}).keep;
  for (const unsigned newcomer : {5, 6, 7, 8}) {
    start(newcomer, {});
  }
  for (const Arc& arc : kept) {
    EXPECT_TRUE(copy_of(map.nodes.at(NodeId{3}), arc));
  }
}

TEST_F(Revival, FallsBackOnTheLastChainIfItsSoleSurvivorIsPutBackEmpty) {
  order(command::Configure{{.min_replicas = 1}});
  decide(map,
         {command::Down{NodeId{1}, map.nodes.at(NodeId{1}).session},
          command::Down{NodeId{2}, map.nodes.at(NodeId{2}).session}},
         0);
  const command::NoteUnconfirmed silent{{{NodeId{3}, map.epoch}}};
  decide(map, {command::Down{NodeId{3}, map.nodes.at(NodeId{3}).session}, silent}, 0);
  start(3, {});
  start(1, after_writes(10));
  start(2, after_writes(11));
  EXPECT_EQ(reviver(), 2U);
}

TEST_F(Revival, DoesNotFallBackPastAVersionThatItsSoleSurvivorHadHeardOf) {
  order(command::Configure{{.min_replicas = 1}});
  fail_together({1, 2});
  fail_together({3});
  start(3, {});
  start(1, after_writes(10));
  start(2, after_writes(11));
  EXPECT_EQ(reviver(), 0U);
}

TEST_F(Revival, NodeWithTheLastCopyOfALostRangeLeavesOnlyByForce) {
  fail_together({3});
  fail_together({1, 2});
  for (const unsigned node : {1, 2, 4}) {
    start(node, {});
  }
  order(command::Remove{NodeId{3}});
  EXPECT_NE(map.find(NodeId{3}), nullptr);
  order(command::Remove{NodeId{3}, true});
  EXPECT_EQ(map.find(NodeId{3}), nullptr);
}

TEST_F(Revival, AcceptedLossDoesNotGoOnFromTheCopyOfANodeThatWasWiped) {
  fail_together({3});
  fail_together({1, 2});
  order(command::Register{.profile = {NodeId{4}, "3", {"host", 3}},
                          .session = SessionId{++sessions},
                          .release = current_release});
  store::Stamp damaged = after_writes(10);
  damaged.damaged = true;
  start(2, {});
  order(command::Register{.profile = map.nodes.at(NodeId{1}).profile,
                          .session = SessionId{++sessions},
                          .incomplete = true,
                          .release = current_release,
                          .copies = {damaged},
                          .succeeds = map.nodes.at(NodeId{1}).session});
  order(command::AcceptLoss{});
  EXPECT_EQ(reviver(), 1U);
}

TEST_F(Revival, DamagedCopyOfUnknownAgeDonatesThoughTwoHoldersAgree) {
  fail_together({1, 2, 3});
  order(command::Register{.profile = map.nodes.at(NodeId{3}).profile,
                          .session = SessionId{++sessions},
                          .incomplete = true,
                          .release = current_release,
                          .copies = {{.version = store::Stamp::undated, .damaged = true}},
                          .succeeds = map.nodes.at(NodeId{3}).session});
  start(1, after_writes(10));
  start(2, after_writes(10));
  for (const Range& range : map.ranges) {
    EXPECT_EQ(range.donors, std::vector{NodeId{3}});
  }

  fail_together({3});
  EXPECT_EQ(awaited_backends(map), std::set{NodeId{3}});
  order(command::Remove{NodeId{3}, true});
  EXPECT_TRUE(awaited_backends(map).empty());
  for (const Range& range : map.ranges) {
    EXPECT_EQ(std::set(range.holders.begin(), range.holders.end()),
              (std::set{NodeId{1}, NodeId{2}}));
    EXPECT_EQ(range.replicas.size(), 2U);
  }
}

TEST_F(Revival, DamagedCopyJoinsTheLastMemberThoughTheRingPassesOverIt) {
  fail_together({2, 3});
  start(4, {});
  start(5, {});
  store::Stamp damaged = after_writes(10);
  damaged.damaged = true;
  start(2, damaged);
  EXPECT_TRUE(std::ranges::any_of(
      map.ranges, [](auto& range) { return std::ranges::count(range.wanted, NodeId{2}) == 0; }));
  for (const Range& range : map.ranges) {
    ASSERT_NE(range.find(NodeId{2}), nullptr);
    for (const Replica& replica : range.replicas) {
      EXPECT_EQ(replica.second_source, replica.node == NodeId{2});
    }
  }
}

}  // namespace
}  // namespace fawn::actors
