#include "actors/backend/base.hpp"
#include "store/extract.hpp"
#include "tests/actors/backend/rig.hpp"

namespace fawn::actors {
namespace {

using Records = std::vector<store::Write>;
using Written = std::vector<std::pair<store::Write::Kind, store::Version>>;

constexpr Position ring_end = store::position_max;

std::string extract_of(Records records) {
  std::ranges::sort(records, {}, &store::Write::position);
  std::string bytes;
  for (const store::Write& record : records) {
    store::append_to_extract(bytes, record);
  }
  return bytes;
}

std::vector<Position> positions_of(const Records& records) {
  std::vector<Position> positions;
  std::ranges::transform(records, std::back_inserter(positions), &store::Write::position);
  std::ranges::sort(positions);
  return positions;
}

store::Write damaged_form_of(const store::Write& record) {
  return {store::Write::Kind::lost, record.position, {}, {}, record.attributes};
}

class JoinRig : public testing::Test, protected Recorder {
protected:
  explicit JoinRig(Replica::Phase phase) : Recorder(node_c, range_joined_by_c(phase)) {}

  void begin() {
    copier.start();
    join.start();
    join.begin();
  }

  void appraise(bool has_copy, std::vector<Footing> footings = {}) {
    const auto job = take<to_storage::Appraise>().value();
    to_member::Appraised appraised{job.step, job.arc, has_copy, std::move(footings)};
    join.on_appraised(appraised);
  }

  void answer_extract(NodeId source, const Records& records, std::optional<Position> last = {}) {
    const Packet asked = take(source, "askExtract");
    ASSERT_TRUE(asked);
    const auto request = asked.message().getRange().getAskExtract();
    const std::string bytes = extract_of(records);
    join.on_extract(packet([&](auto out) {
      auto extract = out.initExtract();
      extract.setStep(request.getStep());
      extract.setLast(last.value_or(request.getLast()));
      extract.setRecords(data_of(bytes));
    }));
  }

  /// Where the copy by digests starts, if one has.
  std::optional<Position> digests_from() {
    const auto job = take<to_storage::List>();
    return job ? std::optional(job->slice.first) : std::nullopt;
  }

  const store::Write record = put_of("key", "v", 5);
  Window window{true};
  Copier copier{given(), window};
  Join join{given(), window, copier};
};

class Streaming : public JoinRig {
protected:
  Streaming() : JoinRig(Replica::Phase::precopying) {}

  void store_up_to(Position stored) {
    join.on_taken_in({take<to_storage::TakeIn>().value().step, false, stored});
  }
};

TEST_F(Streaming, ItReportsOnlyOnceAllIsStoredAndSynced) {
  begin();
  appraise(false);
  answer_extract(node_b, {}, ring_end / 2);
  answer_extract(node_b, {});
  EXPECT_EQ(jobs.size(), 1U);
  store_up_to(99);
  EXPECT_EQ(join.left(), ArcSet({100, ring_end}));
  store_up_to(ring_end);
  EXPECT_EQ(copies_reported, 0U);
  join.on_installed(take<to_storage::Install>().value().step);
  EXPECT_EQ(copies_reported, 1U);
}

TEST_F(Streaming, ALargeRangeIsReadInPartsFromEverySource) {
  begin();
  appraise(false);
  answer_extract(node_b, {}, ring_end / 1000);
  EXPECT_EQ(take<to_storage::TakeIn>().value().part, (Arc{0, ring_end / 4 - 1}));
  EXPECT_EQ(std::ranges::count(sent, node_a, &std::pair<NodeId, Packet>::first), 2);
  EXPECT_EQ(std::ranges::count(sent, node_b, &std::pair<NodeId, Packet>::first), 2);
}

TEST_F(Streaming, ACopyThatTheStoreHasIsNeverDropped) {
  begin();
  appraise(true);
  EXPECT_EQ(digests_from(), 0U);
  EXPECT_TRUE(sent.empty());
}

TEST_F(Streaming, NodesOfTheLastReleaseAreAskedForDigestsOnly) {
  node.release = streaming_release - 1;
  begin();
  EXPECT_EQ(digests_from(), 0U);
  EXPECT_TRUE(jobs.empty());
}

TEST_F(Streaming, ARecordThatIsDamagedOnEverySourceSendsTheRestToDigests) {
  begin();
  appraise(false);
  answer_extract(node_b, {damaged_form_of(record)});
  answer_extract(node_a, {}, record.position - 1);
  store_up_to(99);
  answer_extract(node_a, {damaged_form_of(record)});
  EXPECT_TRUE(jobs.empty());
  answer_extract(node_b, {damaged_form_of(record)});
  EXPECT_EQ(take<to_storage::Abandon>().value().rest, (Arc{100, ring_end}));
  EXPECT_EQ(digests_from(), 100U);
}

TEST_F(Streaming, ADiskThatBecomesTightSendsTheRestToDigests) {
  begin();
  appraise(false);
  gauges.room.update({.room = {1000, 1000, 1000}});
  gauges.room.set_unclaimed_bytes(2000);
  answer_extract(node_b, {record});
  EXPECT_EQ(digests_from(), 0U);
  EXPECT_TRUE(jobs.empty());
}

TEST_F(Streaming, ItWaitsUntilItIsWithinTheCap) {
  node.settings.copy_bytes_per_second = 10;
  begin();
  appraise(false);
  answer_extract(node_b, {}, ring_end / 2);
  join.on_resume(gauges.copy_steps);
  EXPECT_TRUE(sent.empty());
  time.advance(std::chrono::seconds(gauges.traffic.copied_bytes / 10 + 1));
  join.on_resume(gauges.copy_steps);
  EXPECT_TRUE(take(node_b, "askExtract"));
}

class CatchingUp : public JoinRig {
protected:
  CatchingUp() : JoinRig(Replica::Phase::flushing) {
    begin();
    appraise(true, {{.base = {1, 9, 9}, .place = 90}, {.base = {1, 9, 4}, .place = 40}});
  }

  /// With no records, the source knows none of the bases.
  void answer_changes(NodeId source, const Records& changed) {
    const Packet asked = take(source, "askChanges");
    ASSERT_TRUE(asked);
    const std::vector<Position> positions = positions_of(changed);
    join.on_changes(packet([&](auto out) {
      auto changes = out.initChanges();
      changes.setStep(asked.message().getRange().getAskChanges().getStep());
      changes.setKnown(!changed.empty());
      changes.setChosen(1);
      changes.setLast(ring_end);
      changes.setPositions({positions.data(), positions.size()});
    }));
  }

  /// The replica has logged `own` since its mark, and holds them.
  void look_at(const Records& own) {
    const auto listing = take<to_storage::ListChanges>().value();
    EXPECT_EQ(listing.since, 40U);
    join.on_changes_listed({listing.step, store::Changes{ring_end, positions_of(own)}});
    const auto job = take<to_storage::Look>().value();
    to_member::Looked looked{job.step, store::Extract{job.positions.back(), extract_of(own)}};
    join.on_looked(looked);
  }

  Written install() {
    const auto job = take<to_storage::Install>().value();
    Written written;
    for (const store::Write& write : job.writes) {
      written.emplace_back(write.kind, write.attributes.version);
    }
    join.on_installed(job.step);
    return written;
  }
};

TEST_F(CatchingUp, ItUndoesItsOwnWritesThatWereNeverCommitted) {
  const store::Write same = put_of("same", "v", 6);
  answer_changes(node_b, {same});
  look_at({same, put_of("key", "lost", 8), put_of("new", "lost", 9)});
  answer_extract(node_b, {same, record});
  EXPECT_EQ(install(), (Written{{store::Write::Kind::put, 5}, {store::Write::Kind::forget, 9}}));
  EXPECT_FALSE(join.is_complete());
  install();
  EXPECT_TRUE(join.is_complete());
}

TEST_F(CatchingUp, AWriteFromTheChainWins) {
  answer_changes(node_b, {record});
  look_at({});
  join.on_update(update(2, {put_of("key", "newer", 9)}));
  answer_extract(node_b, {record});
  EXPECT_EQ(install(), Written());
}

TEST_F(CatchingUp, ItsOwnDamagedRecordIsReplacedAndNotForgotten) {
  answer_changes(node_b, {record});
  look_at({damaged_form_of(record)});
  answer_extract(node_b, {record});
  EXPECT_EQ(install(), (Written{{store::Write::Kind::put, 5}}));
}

TEST_F(CatchingUp, AKeyThatSharesAPositionWithAChangedOneIsForgottenIfTheSourceLacksIt) {
  store::Write neighbour = put_of("neighbour", "v", 3);
  neighbour.position = record.position;
  answer_changes(node_b, {record});
  look_at({neighbour});
  answer_extract(node_b, {record});
  EXPECT_EQ(install(), (Written{{store::Write::Kind::put, 5}, {store::Write::Kind::forget, 3}}));
}

TEST_F(CatchingUp, ItTurnsToDigestsOnceNoSourceKnowsItsBase) {
  answer_changes(node_b, {});
  EXPECT_TRUE(jobs.empty());
  answer_changes(node_a, {});
  EXPECT_EQ(digests_from(), 0U);
}

TEST_F(CatchingUp, ItTurnsToDigestsIfItsOwnLogIsGone) {
  answer_changes(node_b, {record});
  join.on_changes_listed({take<to_storage::ListChanges>().value().step, std::nullopt});
  EXPECT_EQ(digests_from(), 0U);
}

}  // namespace
}  // namespace fawn::actors
