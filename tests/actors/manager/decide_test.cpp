#include <gtest/gtest.h>

#include <algorithm>
#include <limits>
#include <random>

#include "actors/manager/decide.hpp"
#include "actors/manager/proposal.hpp"
#include "actors/manager/voters.hpp"
#include "actors/ring/view.hpp"

namespace fawn::actors {
namespace {

using Phase = Replica::Phase;

/// A map, and a follower's copy of it that sees only the proposals.
class Decide : public testing::Test {
protected:
  void found(unsigned nodes, Settings settings = {}) {
    ASSERT_TRUE(apply(command::Found{settings, nodes}));
    for (unsigned node = 1; node <= nodes; ++node) {
      start(node);
    }
  }

  Result<> apply(const Command& command) {
    const ClusterMap before = map;
    Result<> result = decide(map, {command}, 0).front();
    apply_proposal(follower, make_proposal(before, map));
    EXPECT_EQ(follower, map);
    return result;
  }

  command::Register registration(unsigned node) {
    return {{NodeId{node}, "n" + std::to_string(node), {"host", static_cast<std::uint16_t>(node)}},
            SessionId{++sessions}};
  }

  void start(unsigned node) { ASSERT_TRUE(apply(registration(node))); }
  void fail(unsigned node) {
    ASSERT_TRUE(apply(command::Down{NodeId{node}, map.nodes.at(NodeId{node}).session}));
  }

  /// Reports one copy as finished. False if none is under way.
  bool finish_a_copy() {
    for (const Range& range : map.ranges) {
      for (const Replica& replica : range.replicas) {
        if (replica.phase != Phase::serving) {
          return apply(command::Copied{replica.node, range.arc, replica.since}).ok();
        }
      }
    }
    return false;
  }

  void finish_copies() {
    while (finish_a_copy()) {
    }
  }

  ClusterMap map;
  ClusterMap follower;
  std::uint64_t sessions = 0;
};

TEST_F(Decide, NewSettingsWaitForTheUpgradeAndOutlastAnOldCommand) {
  found(3);
  Settings settings = map.settings;
  settings.copy_bytes_per_second = 1 << 20;
  settings.evicts = true;
  const Result<> early = apply(command::Configure{settings});
  ASSERT_FALSE(early);
  EXPECT_NE(early.error().message.find("runs an earlier release"), std::string::npos);
  for (unsigned node = 1; node <= 3; ++node) {
    command::Register upgraded = registration(node);
    upgraded.release = current_release;
    upgraded.succeeds = map.nodes.at(NodeId{node}).session;
    ASSERT_TRUE(apply(upgraded));
  }
  const std::uint64_t fingerprint = Views(map).fingerprint(NodeId{1});
  ASSERT_TRUE(apply(command::Configure{settings}));
  EXPECT_NE(Views(map).fingerprint(NodeId{1}), fingerprint);

  settings.grace = std::chrono::minutes(7);
  ASSERT_TRUE(apply(command::Configure{.settings = {.grace = settings.grace}, .release = 0}));
  EXPECT_EQ(map.settings, settings);
}

TEST_F(Decide, ARemovalLeavesNobodyATenthOverItsShare) {
  found(12, {.replicas = 1});
  ASSERT_TRUE(apply(command::Remove{NodeId{5}}));
  finish_copies();
  ASSERT_TRUE(map.settled());
  std::map<NodeId, double> shares;
  for (const Range& range : map.ranges) {
    shares[range.serving().at(0)] += range.arc.share();
  }
  EXPECT_EQ(shares.size(), 11U);
  for (const auto& [id, share] : shares) {
    EXPECT_LE(share * 11, 1.1);
  }
}

TEST_F(Decide, ACachesQuorumRisesOnlyOnceEarlierCopiesAreDone) {
  found(4, {.replicas = 2, .evicts = true});
  finish_copies();
  ASSERT_TRUE(apply(command::Configure{{.replicas = 3, .evicts = true}}));
  const command::Configure four{{.replicas = 4, .evicts = true}};
  const Result<> early = apply(four);
  ASSERT_FALSE(early);
  EXPECT_NE(early.error().message.find("--min-replicas 2"), std::string::npos);
  finish_copies();
  EXPECT_TRUE(apply(four));
}

TEST_F(Decide, ACacheGetsMoreReplicasOnlyIfItsChainsGoOnTakingWrites) {
  found(3, {.replicas = 1, .evicts = true});
  EXPECT_FALSE(apply(command::Configure{{.replicas = 3, .evicts = true}}));
  EXPECT_TRUE(apply(command::Configure{{.replicas = 3, .min_replicas = 1, .evicts = true}}));
  EXPECT_TRUE(std::ranges::all_of(map.ranges, &Range::writable));
}

TEST_F(Decide, AnOldMapDoesNotTurnEvictionOnAgain) {
  found(3, {.evicts = true});
  const NodeRecord& node = map.nodes.begin()->second;
  command::Register ahead{.profile = node.profile, .session = node.session};
  ahead.seen = Epoch{raw(map.epoch) + 1};
  ASSERT_TRUE(apply(ahead));
  EXPECT_FALSE(map.settings.evicts);
}

TEST_F(Decide, FoundersServeEveryRangeAtOnce) {
  found(3);
  EXPECT_TRUE(map.settled());
  EXPECT_EQ(map.ranges.front().arc.first, 0U);
  EXPECT_EQ(map.ranges.back().arc.last, store::position_max);
  for (const Range& range : map.ranges) {
    EXPECT_EQ(range.serving().size(), 3U);
    EXPECT_TRUE(range.writable);
  }
}

TEST_F(Decide, CommandThatChangesNothingKeepsTheEpoch) {
  found(3);
  const Epoch epoch = map.epoch;
  ASSERT_TRUE(apply(command::Down{NodeId{1}, SessionId{999}}));
  EXPECT_EQ(map.epoch, epoch);
}

TEST_F(Decide, ReplacedMemberServesUntilTheNewcomerDoes) {
  found(3);
  start(4);
  do {
    for (const Range& range : map.ranges) {
      ASSERT_EQ(range.serving().size(), 3U);
    }
  } while (finish_a_copy());
  EXPECT_TRUE(map.settled());
}

TEST_F(Decide, AJoinThatWaitsItsTurnStartsWhenThoseBeforeItAreCancelled) {
  found(5);
  const ClusterMap founded = map;
  for (unsigned node = 1; node <= 5; ++node) {
    for (unsigned copies = 0; copies < 24; ++copies) {
      map = follower = founded;
      start(node);
      for (unsigned copy = 0; copy < copies; ++copy) {
        finish_a_copy();
      }
      ASSERT_TRUE(apply(command::Configure{{.replicas = 2}}));
      finish_copies();
      ASSERT_TRUE(map.settled()) << "node " << node << ", after " << copies << " copies";
    }
  }
}

TEST_F(Decide, RangesMergeAfterALeave) {
  found(3);
  const std::size_t ranges = map.ranges.size();
  start(4);
  finish_copies();
  EXPECT_GT(map.ranges.size(), ranges);
  ASSERT_TRUE(apply(command::Remove{NodeId{4}}));
  finish_copies();
  EXPECT_EQ(map.ranges.size(), ranges);
  EXPECT_EQ(map.find(NodeId{4}), nullptr);
  EXPECT_EQ(apply(registration(4)).error().code, ErrorCode::not_found);
}

TEST_F(Decide, OnlyAHolderRevivesAChain) {
  found(3);
  fail(1);
  fail(2);
  fail(3);
  start(1);
  for (const Range& range : map.ranges) {
    EXPECT_TRUE(range.replicas.empty());
  }
  start(2);
  for (const Range& range : map.ranges) {
    EXPECT_EQ(range.serving(), std::vector{NodeId{2}});
    EXPECT_FALSE(range.writable);
  }
  finish_copies();
  EXPECT_TRUE(std::ranges::all_of(map.ranges, &Range::writable));
}

TEST_F(Decide, DamagedOnlyCopyStaysDownUntilTheLossIsAccepted) {
  found(1, {.replicas = 1});
  command::Register damaged = registration(1);
  damaged.incomplete = true;
  ASSERT_TRUE(apply(damaged));
  EXPECT_TRUE(map.ranges.front().replicas.empty());
  ASSERT_TRUE(apply(command::AcceptLoss{}));
  EXPECT_TRUE(map.settled());
}

TEST_F(Decide, RefusesARemovalThatWouldLoseData) {
  found(3);
  EXPECT_FALSE(apply(command::Remove{NodeId{1}}));
  ASSERT_TRUE(apply(command::Configure{{.replicas = 1}}));
  fail(1);
  const Result<> refused = apply(command::Remove{NodeId{1}});
  ASSERT_FALSE(refused);
  EXPECT_NE(refused.error().message.find("only current copy"), std::string::npos);
  ASSERT_TRUE(apply(command::Remove{NodeId{1}, true}));
  EXPECT_TRUE(map.settled());
}

TEST_F(Decide, RefusesARemovalThatWouldLoseTheMajority) {
  found(4);
  ASSERT_TRUE(apply(command::SetVoters{{NodeId{1}, NodeId{2}, NodeId{3}}}));
  fail(1);
  EXPECT_FALSE(apply(command::Remove{NodeId{2}}));
  EXPECT_TRUE(apply(command::Remove{NodeId{1}}));
}

TEST_F(Decide, FlappingNodeRestsBeforeItCopiesAgain) {
  found(4);
  for (int flap = 0; flap < 3; ++flap) {
    fail(4);
    start(4);
  }
  EXPECT_FALSE(finish_a_copy());
  ASSERT_TRUE(apply(command::Trust{NodeId{4}, map.nodes.at(NodeId{4}).session}));
  finish_copies();
  EXPECT_TRUE(map.settled());
}

TEST_F(Decide, FlushThatIsRepeatedHappensOnce) {
  found(3);
  ASSERT_TRUE(apply(command::FlushAll{7}));
  const Epoch flushed = map.flushed;
  EXPECT_EQ(map.ranges.front().version, flushed);
  start(4);
  ASSERT_TRUE(apply(command::FlushAll{7}));
  EXPECT_EQ(map.flushed, flushed);
}

TEST_F(Decide, FlushThatALostMapMayHaveDoneIsRefused) {
  found(3);
  ASSERT_TRUE(apply(command::SetVoters{{NodeId{1}, NodeId{2}, NodeId{3}}}));
  const Epoch lost{raw(map.epoch) + 3};
  const command::FlushAll flush{.id = 7, .seen = lost};
  const Result<> before_recovery = apply(flush);
  ASSERT_FALSE(before_recovery);
  EXPECT_EQ(before_recovery.error().code, ErrorCode::unknown_outcome);
  // The node that starts the recovery has seen less than the asker.
  ASSERT_TRUE(apply(command::Recover{next(map.epoch)}));
  EXPECT_FALSE(apply(flush));
  EXPECT_EQ(map.flushed, Epoch::none);

  ASSERT_TRUE(apply(command::FlushAll{.id = 8, .seen = map.epoch}));
  EXPECT_EQ(map.flushed, map.epoch);
}

TEST_F(Decide, FlushThatTheMapKnowsIsConfirmedAfterARecovery) {
  found(3);
  const command::FlushAll flush{.id = 7, .seen = map.epoch};
  ASSERT_TRUE(apply(flush));
  const Epoch flushed = map.flushed;
  ASSERT_TRUE(apply(command::Recover{}));
  EXPECT_TRUE(apply(flush));
  EXPECT_EQ(map.flushed, flushed);
}

TEST_F(Decide, RecoveryCallsOffADelayedFlush) {
  found(3);
  const command::FlushAll flush{7, std::numeric_limits<std::int64_t>::max(), map.epoch};
  ASSERT_TRUE(apply(flush));
  ASSERT_NE(map.flush_at_ms, 0);
  ASSERT_TRUE(apply(command::Recover{}));
  EXPECT_EQ(map.flush_at_ms, 0);
  EXPECT_FALSE(apply(flush));
  EXPECT_EQ(map.flushed, Epoch::none);
}

TEST_F(Decide, LoneManagerFlushesNothingWhileARangeIsDown) {
  found(2, {.replicas = 1});
  ASSERT_TRUE(apply(command::SetVoters{{NodeId{1}}}));
  fail(2);
  const command::FlushAll flush{.id = 7, .seen = map.epoch};
  EXPECT_FALSE(apply(flush));
  EXPECT_EQ(map.flushed, Epoch::none);
  start(2);
  EXPECT_TRUE(apply(flush));
  EXPECT_EQ(map.flushed, map.epoch);
}

TEST_F(Decide, FingerprintChangesWheneverAViewDoes) {
  found(6);
  std::mt19937 random(1);
  for (int step = 0; step < 200; ++step) {
    const ClusterMap before = map;
    const unsigned node = 1 + random() % 6;
    switch (random() % 8) {
      case 0:
        fail(node);
        break;
      case 1:
        start(node);
        break;
      case 2:
        (void)apply(command::Evict{NodeId{node}});
        break;
      default:
        finish_a_copy();
    }
    const Views old_views(before);
    const Views new_views(map);
    for (const auto& [id, record] : map.nodes) {
      View old_view = old_views.of(id);
      old_view.epoch = map.epoch;
      if (old_view != new_views.of(id)) {
        ASSERT_NE(old_views.fingerprint(id), new_views.fingerprint(id)) << "step " << step;
      }
    }
  }
}

TEST_F(Decide, VotersComeInOddNumbers) {
  const auto change = [&](const std::vector<Consensus::Member>& members, bool long_gone = false) {
    return next_voter_change(map, members, NodeId{1}, [&](NodeId) { return long_gone; });
  };
  const std::vector<Consensus::Member> three{
      {NodeId{1}, true}, {NodeId{2}, true}, {NodeId{3}, true}};
  found(2);
  EXPECT_EQ(change({{NodeId{1}, true}}), std::nullopt);
  start(3);
  EXPECT_EQ(change({{NodeId{1}, true}}), (VoterChange{NodeId{2}, true}));
  fail(3);
  EXPECT_EQ(change(three, true), std::nullopt);
  start(4);
  EXPECT_EQ(change(three), std::nullopt);
  EXPECT_EQ(change(three, true), (VoterChange{NodeId{4}, true}));
  std::vector<Consensus::Member> four = three;
  four.push_back({NodeId{4}, true});
  EXPECT_EQ(change(four, true), (VoterChange{NodeId{3}, false}));
}

}  // namespace
}  // namespace fawn::actors
