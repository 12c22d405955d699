#include "tests/actors/backend/rig.hpp"

namespace fawn::actors {
namespace {

using namespace std::chrono_literals;

using Kind = store::Write::Kind;

store::Entry entry_of(const store::Write& write) {
  return {write.position, write.attributes.version};
}

class Copying : public testing::Test, protected Recorder {
protected:
  Copying() : Recorder(node_c, range_joined_by_c()) {
    copier.start();
    copier.add({.left = range.arc,
                .done = [this](const Findings& /*findings*/) { ++copies_reported; },
                .on_slice = [this](const Arc& slice) { left.remove(slice); }});
  }

  void list(const std::vector<store::Entry>& own, Position last = store::position_max) {
    const auto job = take<to_storage::List>().value();
    to_member::Listed listed{job.step, {job.slice.first, last}, own};
    copier.on_listed(listed);
  }

  void compare(NodeId source, std::vector<store::Entry> theirs) {
    const Packet asked = take(source, "compare");
    ASSERT_TRUE(asked);
    std::ranges::sort(theirs);
    const Packet answer = packet([&](auto out) {
      auto differences = out.initDifferences();
      differences.setStep(asked.message().getRange().getCompare().getStep());
      differences.setWidth(store::position_max);
      auto entries = differences.initLeaves(1)[0].initEntries(theirs.size());
      for (capnp::uint i = 0; i < theirs.size(); ++i) {
        encode(theirs[i], entries[i]);
      }
    });
    copier.on_differences(answer.message().getRange().getDifferences(), 0);
  }

  /// Whatever is asked for beyond `records` is damaged.
  void fetch(NodeId source, const std::vector<store::Write>& records) {
    const Packet asked = take(source, "fetch");
    ASSERT_TRUE(asked);
    const auto request = asked.message().getRange().getFetch();
    copier.on_fetched(packet([&](auto out) {
      auto fetched = out.initFetched();
      fetched.setStep(request.getStep());
      fetched.setCovered(request.getEntries().size());
      records.empty() ? fetched.setDamaged(request.getEntries()) : encode_records(records, fetched);
    }));
  }

  /// Finishes the next Install, and returns the kind and the version of each of its writes.
  std::vector<std::pair<Kind, store::Version>> install() {
    const auto job = take<to_storage::Install>().value();
    std::vector<std::pair<Kind, store::Version>> writes;
    writes.reserve(job.writes.size());
    for (const store::Write& write : job.writes) {
      writes.emplace_back(write.kind, write.attributes.version);
    }
    copier.on_installed(job.step);
    return writes;
  }

  const store::Write wanted = put_of("wanted", "v", 5);
  ArcSet left{range.arc};
  Window window{true};
  Copier copier{given(), window};
};

TEST_F(Copying, ItFetchesWhatIsMissingBeforeItForgetsWhatIsExtra) {
  list({entry_of(put_of("deleted", "v", 3))});
  compare(node_b, {entry_of(wanted)});
  fetch(node_b, {wanted});
  EXPECT_EQ(install(), (std::vector{std::pair(Kind::put, 5UL)}));
  EXPECT_EQ(copies_reported, 0U);
  EXPECT_EQ(install(), (std::vector{std::pair(Kind::forget, 3UL)}));
  EXPECT_EQ(copies_reported, 1U);
  EXPECT_TRUE(left.empty());
}

TEST_F(Copying, AWriteFromTheChainWinsOverTheCopy) {
  const store::Write overtaken = put_of("overtaken", "old", 4);
  list({});
  compare(node_b, {entry_of(wanted), entry_of(overtaken)});
  copier.on_update(update(2, {put_of("overtaken", "new", 9)}));
  fetch(node_b, {wanted, overtaken});
  EXPECT_EQ(install(), (std::vector{std::pair(Kind::put, 5UL)}));
}

TEST_F(Copying, ItKeepsItsPlaceAfterEachSlice) {
  list({}, 99);
  compare(node_b, {});
  install();
  EXPECT_EQ(left, ArcSet({100, store::position_max}));
  EXPECT_EQ(take<to_storage::List>().value().slice.first, 100U);
  EXPECT_EQ(copies_reported, 0U);
}

TEST_F(Copying, ASilentSourceIsDoubtedAndItsLateAnswerIsIgnored) {
  list({});
  for (unsigned tick = 0; tick <= node.settings.heartbeat_misses; ++tick) {
    EXPECT_TRUE(doubted.empty());
    copier.on_tick();
  }
  EXPECT_EQ(doubted, std::set{node_b});
  list({});
  compare(node_b, {});
  EXPECT_TRUE(jobs.empty());
  compare(node_a, {entry_of(wanted)});
  EXPECT_TRUE(take(node_a, "fetch"));
}

TEST_F(Copying, ARecordCountsAsLostOnlyIfEverySourceHasItDamaged) {
  for (const NodeId source : {node_b, node_a}) {
    list({});
    compare(source, {entry_of(wanted)});
    fetch(source, {});
    EXPECT_TRUE(install().empty());
  }
  EXPECT_EQ(install(), (std::vector{std::pair(Kind::lost, 5UL)}));
}

TEST_F(Copying, AtFullLoadItRestsFourTimesAsLongAsItWorked) {
  load_fully();
  list({}, 99);
  compare(node_b, {});
  install();
  ASSERT_EQ(std::exchange(delays, {}).size(), 1U);
  copier.on_resume(gauges.copy_steps);
  list({}, 199);
  compare(node_b, {});
  time.advance(3ms);
  install();
  EXPECT_EQ(delays, std::vector<store::Duration>{12ms});
  EXPECT_TRUE(jobs.empty());
}

TEST_F(Copying, WithNoRoomItWritesNothingAndShedsWhatWasDeleted) {
  gauges.room.update({.room = {0, 0, UINT64_MAX}});
  const store::Entry deleted = entry_of(put_of("deleted", "v", 3));
  list({deleted});
  compare(node_b, {entry_of(wanted)});
  fetch(node_b, {wanted});
  EXPECT_TRUE(jobs.empty());
  copier.on_tick();
  list({deleted});
  compare(node_b, {entry_of(wanted)});
  EXPECT_EQ(install(), (std::vector{std::pair(Kind::forget, 3UL)}));
  EXPECT_EQ(copies_reported, 0U);
}

}  // namespace
}  // namespace fawn::actors
