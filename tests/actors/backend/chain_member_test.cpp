#include "tests/actors/backend/rig.hpp"

namespace fawn::actors {
namespace {

using namespace std::chrono_literals;

struct Member : Recorder {
  Member(NodeId self, Range its_range, const std::shared_ptr<const Legacy>& forerunner = {},
         store::Version floor = 0)
      : Recorder(self, std::move(its_range)),
        rules(given(), {.forerunners = forerunner ? 1U : 0U, .floor = floor}) {
    tell(to_member::Begin{});
    if (forerunner) {
      EXPECT_TRUE(rules.is<ChainMember::Inheriting>());
      tell(to_member::Inherit{forerunner});
    }
  }

  void tell(MemberMessage message) { rules.receive(message); }
  void hear(NodeId from, auto fill) { tell(Envelope{from, packet(fill)}); }
  void hear_stored(NodeId from, std::uint64_t sequence) {
    hear(from, [&](auto out) { out.initProgress().setStored(sequence); });
  }
  void hear_report(NodeId from, const std::vector<store::Write>& writes) {
    hear(from, [&](auto out) { encode_records(writes, out.initReport()); });
  }
  void hear_get(std::string_view key) {
    hear(range_owner, [&](auto out) {
      auto asked = out.initGets().initKeys(1)[0];
      asked.setKey(data_of(key));
      asked.setValueBytesLimit(100);
    });
  }
  /// As the tail behind node_a.
  void commit(std::uint64_t sequence) {
    tell(to_member::Stored{Sequence{sequence}});
    hear_stored(node_a, sequence);
  }
  void lease() { tell(Leased{{node.now() + 300ms, node.now() + 150ms}}); }
  std::shared_ptr<const Legacy> retire() {
    tell(to_member::Retire{});
    return legacy;
  }

  ChainMember rules;
};

/// Behind node_a, with "k" in flight as update 2.
struct BusyTail : Member {
  BusyTail() : Member(node_b, range_served_by({node_a, node_b})) {
    tell(Envelope{node_a, update(1)});
    commit(1);
    tell(Envelope{node_a, update(2, {put_of("k", "new", 7)})});
    sent.clear();
    jobs.clear();
  }
};

std::map<std::string, std::string> values_in(const Packet& update) {
  std::map<std::string, std::string> values;
  for (const auto record : records_of(update)) {
    values.emplace(view_of(record.getKey()), view_of(record.getValue()));
  }
  return values;
}

TEST(ChainMember, TheHeadSendsTheNewestWriteOfEachKeyOnceAllHaveReported) {
  Member head(node_a, range_served_by({node_a, node_b, node_c}, 2));
  head.hear_report(node_b, {put_of("k", "new", 7), put_of("only b", "b", 3)});
  head.hear_report(range_owner, {put_of("k", "a stranger's", 9)});
  EXPECT_TRUE(head.rules.is<ChainMember::Gathering>());
  head.tell(Tick{});
  EXPECT_EQ(head.doubted, std::set{node_c});
  EXPECT_TRUE(head.sent.empty());

  head.hear_report(node_c, {put_of("k", "old", 6)});
  EXPECT_TRUE(head.rules.is<ChainMember::Serving>());
  const Packet first = head.take(node_b, "update");
  ASSERT_TRUE(first);
  EXPECT_EQ(values_in(first), (decltype(values_in(first)){{"k", "new"}, {"only b", "b"}}));
}

TEST(ChainMember, TheTailCommitsOnlyWhatItAndAllBeforeItHaveStored) {
  BusyTail tail;
  tail.tell(to_member::Stored{Sequence{2}});
  EXPECT_TRUE(tail.sent.empty());
  tail.hear_stored(node_a, 2);
  EXPECT_TRUE(tail.take(range_owner, "receipts"));
  const Packet acknowledgement = tail.take(node_a, "acknowledgement");
  ASSERT_TRUE(acknowledgement);
  EXPECT_EQ(acknowledgement.message().getRange().getAcknowledgement().getCommitted(), 2U);

  BusyTail slow_tail;
  slow_tail.hear_stored(node_a, 2);
  EXPECT_TRUE(slow_tail.sent.empty());
}

TEST(ChainMember, AnUpdateThatIsOutOfTurnOrFromAStrangerIsDropped) {
  BusyTail tail;
  tail.tell(Envelope{node_a, tail.update(2, {put_of("again", "", 8)})});
  tail.tell(Envelope{node_a, tail.update(4, {put_of("after a gap", "", 8)})});
  tail.tell(Envelope{node_c, tail.update(3, {put_of("stranger", "", 8)})});
  EXPECT_TRUE(tail.jobs.empty());
  tail.tell(Envelope{node_a, tail.update(3, {put_of("next", "", 8)})});
  EXPECT_TRUE(tail.take<to_storage::Append>());
}

TEST(ChainMember, AReadWaitsForALeaseAndForTheCommitOfItsKey) {
  BusyTail tail;
  tail.hear_get("other");
  tail.hear_get("k");
  EXPECT_EQ(tail.leases_wanted, 1U);
  EXPECT_TRUE(tail.jobs.empty());

  tail.lease();
  EXPECT_TRUE(tail.take<to_storage::Read>());
  EXPECT_TRUE(tail.jobs.empty() && tail.sent.empty());
  tail.commit(2);
  const Packet answers = tail.take(range_owner, "answers");
  ASSERT_TRUE(answers);
  EXPECT_EQ(view_of(answers.message().getAnswers().getAnswers()[0].getValue()), "new");

  tail.time.advance(300ms);
  tail.hear_get("other");
  EXPECT_TRUE(tail.jobs.empty());
}

TEST(ChainMember, ANewVersionIsFencedUntilAnOldLeaseEndsOrIsReleased) {
  BusyTail old;
  old.hear(node_a, [](auto out) { out.initLeaseRequest().setHolder(schema::LeaseHolder::MEMBER); });
  EXPECT_TRUE(old.take(node_a, "leaseGrant"));
  const auto legacy = old.retire();
  EXPECT_TRUE(old.rules.is<ChainMember::Retired>());

  Member waiting(node_b, range_served_by({node_c, node_b}, 2), legacy);
  EXPECT_EQ(waiting.delays, std::vector<store::Duration>{waiting.node.settings.lease});
  waiting.time.advance(waiting.node.settings.lease - 1ms);
  waiting.tell(to_member::FenceEnded{});
  EXPECT_TRUE(waiting.rules.is<ChainMember::Fenced>());
  waiting.time.advance(1ms);
  waiting.tell(to_member::FenceEnded{});
  EXPECT_TRUE(waiting.rules.is<ChainMember::Reported>());

  Member released(node_b, range_served_by({node_c, node_b}, 2), legacy);
  released.tell(Envelope{node_a, make_packet([](auto out) {
                           auto release = out.initRelease();
                           release.setLast(store::position_max);
                           release.setVersion(1);
                           release.setHolder(schema::LeaseHolder::MEMBER);
                         })});
  EXPECT_TRUE(released.rules.is<ChainMember::Reported>());
}

TEST(ChainMember, AnHeirReportsTheWritesInFlightThatStillConcernIt) {
  BusyTail old;
  const auto legacy = old.retire();
  const auto reported = [&](Arc arc, store::Version floor) {
    Range range = range_served_by({node_c, node_b}, 2);
    range.arc = arc;
    Member heir(node_b, range, legacy, floor);
    return heir.take(node_c, "report").message().getRange().getReport().getRecords().size();
  };
  EXPECT_EQ(reported({}, 7), 1U);
  EXPECT_EQ(reported({}, 8), 0U) << "a flush_all has removed it";
  EXPECT_EQ(reported({0, store::position_of("k") - 1}, 0), 0U) << "the range was split";
}

TEST(ChainMember, AnHeirReportsACopyOnlyOnceItIsSynced) {
  Range range = range_joined_by_c(Replica::Phase::precopying);
  Member old(node_c, range);
  old.tell(to_member::Copy{});
  const auto appraisal = old.take<to_storage::Appraise>().value();
  old.tell(to_member::Appraised{appraisal.step, appraisal.arc});
  const Packet asked = old.take(node_b, "askExtract");
  old.hear(node_b, [&](auto out) {
    auto extract = out.initExtract();
    extract.setStep(asked.message().getRange().getAskExtract().getStep());
    extract.setLast(store::position_max);
  });
  old.tell(
      to_member::TakenIn{old.take<to_storage::TakeIn>().value().step, false, store::position_max});
  ASSERT_TRUE(old.take<to_storage::Install>().value().completes);

  range.version = Epoch{2};
  Member heir(node_c, range, old.retire());
  heir.tell(to_member::Copy{});
  ASSERT_EQ(heir.copies_reported, 0U);
  heir.tell(to_member::Installed{heir.take<to_storage::Install>().value().step});
  EXPECT_EQ(heir.copies_reported, 1U);

  range.version = Epoch{3};
  Member next(node_c, range, heir.retire());
  next.tell(to_member::Copy{});
  EXPECT_EQ(next.copies_reported, 1U);
}

TEST(ChainMember, BelowTheQuorumAWriteInFlightStaysInDoubtThroughEveryVersion) {
  BusyTail old;
  Range lone = range_served_by({node_b}, 2);
  lone.writable = false;
  Member alone(node_b, lone, old.retire());
  alone.tell(to_member::Stored{Sequence::first});
  alone.lease();
  alone.hear_get("other");
  EXPECT_TRUE(alone.take<to_storage::Read>());
  alone.hear_get("k");
  const Packet answers = alone.take(range_owner, "answers");
  ASSERT_TRUE(answers);
  EXPECT_EQ(answers.message().getAnswers().getAnswers()[0].getStatus(),
            schema::Answers::Answer::Status::BELOW_QUORUM);

  Member head(node_b, range_served_by({node_b, node_c}, 3), alone.retire());
  head.hear_report(node_c, {});
  EXPECT_EQ(values_in(head.take(node_c, "update")).at("k"), "new");
}

TEST(ChainMember, ANewcomerTakesUpdatesOnlyOnceItFlushesAndServesNoRead) {
  Range range = range_served_by({node_a});
  range.replicas.push_back({node_b, 0, Replica::Phase::precopying, Epoch{1}});
  Member outside(node_b, range);
  outside.tell(Envelope{node_a, outside.update(1)});
  EXPECT_TRUE(outside.rules.is<ChainMember::PreCopying>());
  EXPECT_FALSE(outside.take<to_storage::Append>());

  range.version = Epoch{2};
  range.replicas.back() = {node_b, 0, Replica::Phase::flushing, Epoch{2}};
  Member inside(node_b, range, outside.retire());
  inside.tell(to_member::Copy{});
  EXPECT_FALSE(inside.take<to_storage::List>()) << "the flush starts after update 1";
  inside.tell(Envelope{node_a, inside.update(1)});
  EXPECT_TRUE(inside.rules.is<ChainMember::Flushing>());
  EXPECT_TRUE(inside.take<to_storage::Appraise>());
  EXPECT_FALSE(inside.take<to_storage::Append>().value().stamp);
  inside.commit(1);
  inside.lease();
  inside.hear_get("k");
  EXPECT_FALSE(inside.take<to_storage::Read>());
}

}  // namespace
}  // namespace fawn::actors
