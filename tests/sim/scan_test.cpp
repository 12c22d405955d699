#include <fmt/format.h>
#include <gtest/gtest.h>

#include <algorithm>

#include "actors/frontend/ring_count.hpp"
#include "sim/check/linearizability.hpp"
#include "sim/run/nemesis.hpp"

namespace fawn::sim {
namespace {

using namespace std::chrono_literals;
using actors::ScanPage;
using actors::ScanRequest;

/// n0 to n2 have every role, b3 is only a back-end, and f4 only a front-end.
Blueprint scanned_blueprint(unsigned replicas) {
  Blueprint blueprint = plain_blueprint();
  blueprint.nodes = {
      {"n0"}, {"n1"}, {"n2"}, {"b3", {false, false, true}}, {"f4", {false, true, false}}};
  blueprint.settings.replicas = replicas;
  blueprint.settings.grace = 1s;
  blueprint.host.request_timeout = 2s;
  blueprint.host.store.segment_bytes = 8192;
  return blueprint;
}

class ScannedCluster {
public:
  explicit ScannedCluster(std::uint64_t seed = 1, unsigned replicas = 3)
      : simulation(actors_, trace_, seed, scanned_blueprint(replicas)) {
    EXPECT_TRUE(simulation.await_settled());
  }

  void load(std::size_t count) {
    simulation.complete(Workload::load(world.random, 0, count, 100), Simulation::serving_bound);
  }

  actors::Client& client_of(const Node& node) {
    return clients_.try_emplace(node.address(), world.director, *world.network, node.address(), 3s)
        .first->second;
  }

  Result<ScanPage> page(const ScanRequest& request, std::string_view node = "f4") {
    std::optional<Result<ScanPage>> answer;
    client_of(*simulation.cluster.named(node)).scan(request, [&](Result<ScanPage> result) {
      answer = std::move(result);
    });
    world.run_until([&] { return answer.has_value(); }, 1min);
    return answer.value();
  }

  /// Leaves `request.cursor` where the scan failed.
  Result<std::vector<std::string>> keys(ScanRequest& request) {
    std::vector<std::string> found;
    do {
      const Result<ScanPage> next = page(request);
      if (!next) {
        return next.error();
      }
      for (const actors::ScannedItem& item : next->items) {
        found.push_back(item.key);
      }
      request.cursor = next->cursor;
    } while (request.cursor != 0);
    return found;
  }

  std::vector<std::string> keys() {
    ScanRequest request;
    return *keys(request);
  }

  /// From a client that would wait for a minute.
  void count(std::string_view node, store::Callback<ScanPage> done) {
    const actors::Address address = simulation.cluster.named(node)->address();
    patient_clients_.try_emplace(address, world.director, *world.network, address, 1min)
        .first->second.scan({.count = true}, std::move(done));
  }

  Result<std::uint64_t> count(std::string_view node = "f4") {
    const Result<ScanPage> answer = page({.count = true}, node);
    if (!answer) {
      return answer.error();
    }
    EXPECT_EQ(answer->cursor, 0U);
    EXPECT_TRUE(answer->items.empty());
    return answer->count;
  }

  void damage(actors::NodeId node, std::string_view text) const {
    Medium& disk = simulation.cluster.with_id(node)->disk();
    for (const std::string& file : disk.files()) {
      if (const std::size_t at = disk.read_file(file).find(text); at != std::string::npos) {
        disk.flip_bit(file, at);
      }
    }
  }

private:
  actors::ActorSystem actors_;
  Trace trace_;

public:
  Simulation simulation;
  World& world = simulation.world;

private:
  std::map<actors::Address, actors::Client> clients_;
  std::map<actors::Address, actors::Client> patient_clients_;
};

/// Goes round and round the ring through any front-end. Each page becomes a get of every key that
/// it covers, a miss if it lacks the key, so the checker finds gaps, stale values and uncommitted
/// ones.
class RingWalker {
public:
  explicit RingWalker(ScannedCluster& cluster) : cluster_(cluster) { step(); }

  History gets;
  unsigned rounds = 0;

private:
  void step() {
    World& world = cluster_.world;
    const Nodes frontends = cluster_.simulation.cluster.nodes(
        [](const Node& node) { return node.spec().roles.frontend; });
    const ScanRequest request{cursor_, world.random.one_of({1U, 8U, 64U}),
                              world.random.one_of({300U, 1U << 20}), true};
    auto on_page = [this, &world, start = world.now()](const Result<ScanPage>& page) {
      if (page) {
        record(*page, start);
      }
      world.director.after(page ? 5ms : 50ms, lifetime_.guard([this] { step(); }));
    };
    cluster_.client_of(*world.random.pick(frontends)).scan(request, lifetime_.guard(on_page));
  }

  void record(const ScanPage& page, Duration start) {
    const store::Arc covered{cursor_, page.cursor - 1};
    EXPECT_LE(covered.first, covered.last);
    std::size_t matched = 0;
    for (const std::string& key : cluster_.simulation.clients.keys()) {
      if (!covered.contains(store::position_of(key))) {
        continue;
      }
      const auto item = std::ranges::find(page.items, key, &actors::ScannedItem::key);
      const bool found = item != page.items.end();
      matched += found ? 1 : 0;
      gets.push_back({.status = found ? Request::Status::ok : Request::Status::not_found,
                      .key = key,
                      .value = found ? item->value : "",
                      .start_ns = start.count(),
                      .end_ns = cluster_.world.now().count()});
    }
    EXPECT_EQ(matched, page.items.size()) << "an item came twice, or outside its page";
    cursor_ = page.cursor;
    rounds += cursor_ == 0 ? 1 : 0;
  }

  ScannedCluster& cluster_;
  store::Position cursor_ = 0;
  store::Lifetime lifetime_;
};

void expect_linearizable_with(ScannedCluster& cluster, const RingWalker& walker) {
  const unsigned rounds = walker.rounds;
  EXPECT_TRUE(cluster.world.run_until([&] { return walker.rounds > rounds; }, 1min))
      << cluster.world.failure().value_or("the scan never ends");
  History history = cluster.simulation.clients.history();
  history.insert(history.end(), walker.gets.begin(), walker.gets.end());
  const Finding finding = check_linearizable(history);
  EXPECT_EQ(finding.verdict, Verdict::linearizable) << describe(finding);
}

TEST(Scan, PagesKeepTheirBoundsAndHoldEveryKeyOnceInRingOrder) {
  ScannedCluster cluster;
  cluster.load(200);
  const std::set<std::string>& written = cluster.simulation.clients.keys();
  std::vector<std::string> expected(written.begin(), written.end());
  std::ranges::sort(expected, {}, store::position_of);
  EXPECT_EQ(cluster.keys(), expected);

  for (ScanRequest request : {ScanRequest{0, 3, 1 << 20, false}, ScanRequest{0, 100, 250, true},
                              ScanRequest{0, 0, 0, true}}) {
    std::vector<std::string> keys;
    do {
      const ScanPage page = *cluster.page(request, keys.size() % 2 == 0 ? "n1" : "f4");
      std::size_t bytes = 0;
      for (const actors::ScannedItem& item : page.items) {
        EXPECT_EQ(item.value.starts_with("value"), request.values);
        bytes += item.key.size() + item.value.size();
        keys.push_back(item.key);
      }
      EXPECT_TRUE(page.items.size() <= 1 ||
                  (page.items.size() <= request.items_max && bytes <= request.bytes_max));
      request.cursor = page.cursor;
    } while (request.cursor != 0);
    EXPECT_EQ(keys, expected);
  }
  EXPECT_EQ(cluster.page({}, "b3").error().message, "b3 is not a front-end");
}

TEST(Scan, LeavesOutWhatIsDeletedExpiredOrFlushed) {
  ScannedCluster cluster;
  Clients& clients = cluster.simulation.clients;
  clients.ask({.kind = Request::Kind::set, .key = "kept"});
  clients.ask({.kind = Request::Kind::set, .key = "deleted"});
  clients.ask({.kind = Request::Kind::set, .key = "brief", .lifetime = 2s});
  clients.ask({.kind = Request::Kind::erase, .key = "deleted"});
  EXPECT_EQ(cluster.keys().size(), 2U);
  EXPECT_EQ(*cluster.count(), 2U);
  cluster.world.run_for(3s);
  EXPECT_EQ(cluster.keys(), std::vector<std::string>{"kept"});
  clients.ask({.kind = Request::Kind::flush});
  EXPECT_TRUE(cluster.keys().empty());
  EXPECT_EQ(*cluster.count(), 0U);
}

TEST(Scan, ReadsAroundADamagedReplicaAndFailsAtARecordThatNoneCanRead) {
  ScannedCluster cluster;
  cluster.simulation.clients.ask({.kind = Request::Kind::set, .key = "k", .value = "precious"});
  cluster.load(100);  // So that the record is no longer read from memory.
  const std::vector<actors::NodeId> chain = cluster.simulation.cluster.range_of("k")->serving();
  cluster.damage(chain[1], "precious");
  cluster.damage(chain[2], "precious");
  EXPECT_EQ(cluster.keys().size(), 101U);

  cluster.simulation.clients.ask({.kind = Request::Kind::set, .key = "k", .value = "doomed"});
  cluster.load(100);
  for (const actors::NodeId member : chain) {
    cluster.damage(member, "doomed");
  }
  ScanRequest request;
  const auto failed = cluster.keys(request);
  ASSERT_FALSE(failed);
  EXPECT_EQ(failed.error().code, ErrorCode::damaged) << failed.error().message;
  EXPECT_EQ(request.cursor, store::position_of("k"));
}

TEST(Scan, FailsAtARangeWhoseChainIsDown) {
  ScannedCluster cluster(1, 1);
  cluster.load(50);
  cluster.simulation.cluster.named("b3")->kill();
  ScanRequest request;
  const auto failed = cluster.keys(request);
  ASSERT_FALSE(failed);
  EXPECT_EQ(failed.error().code, ErrorCode::unavailable);
  EXPECT_FALSE(cluster.count());
  ASSERT_TRUE(cluster.simulation.recover());
  EXPECT_EQ(cluster.keys().size(), cluster.simulation.clients.keys().size());
}

TEST(Scan, IsLinearizableThroughAJoinAFailoverAndALeave) {
  ScannedCluster cluster;
  cluster.load(60);
  Cluster& machines = cluster.simulation.cluster;
  const RingWalker walker(cluster);
  {
    Workload workload(cluster.world, cluster.simulation.clients, {.keys = 12, .reads = 0.1});
    workload.start(600);
    machines.add({"n5"}, Node::Entry::join);
    cluster.world.run_for(500ms);
    machines.named("n1")->pause();
    cluster.world.run_for(1s);
    machines.named("n1")->resume();
    cluster.simulation.admin.remove(*machines.named("b3"));
    cluster.world.run_for(1s);
  }
  ASSERT_TRUE(cluster.simulation.recover()) << *cluster.world.failure();
  EXPECT_GT(cluster.world.count_of(actors::Branch::range_split), 0U);
  EXPECT_GT(cluster.world.count_of(actors::Branch::ranges_merged), 0U);
  expect_linearizable_with(cluster, walker);
}

TEST(Scan, IsLinearizableUnderRandomFaults) {
  for (std::uint64_t seed = 1; seed <= 10; ++seed) {
    SCOPED_TRACE(fmt::format("seed {}", seed));
    ScannedCluster cluster(seed, 2 + seed % 2);
    cluster.load(20);
    const RingWalker walker(cluster);
    {
      Workload workload(cluster.world, cluster.simulation.clients, {.keys = 8, .reads = 0.2});
      Nemesis nemesis(cluster.simulation, workload);
      workload.start(150);
      nemesis.start(5, 1500ms);
      cluster.world.run_for(2s);
    }
    ASSERT_TRUE(cluster.simulation.recover()) << *cluster.world.failure();
    expect_linearizable_with(cluster, walker);
  }
}

TEST(Count, IsExactAtEveryMomentOfAJoinAFailoverAndALeave) {
  ScannedCluster cluster;
  cluster.load(200);
  Cluster& machines = cluster.simulation.cluster;
  const auto count_for = [&](Duration time) {
    for (const Duration end = cluster.world.now() + time; cluster.world.now() < end;) {
      const Result<std::uint64_t> keys = cluster.count(cluster.world.random.one_of({"f4", "n0"}));
      ASSERT_TRUE(keys) << keys.error().message;
      EXPECT_EQ(*keys, 200U);
      cluster.world.run_for(20ms);
    }
  };
  machines.add({"n5"}, Node::Entry::join);
  count_for(1s);
  machines.named("n1")->kill();
  count_for(1s);
  cluster.simulation.admin.remove(*machines.named("b3"));
  count_for(2s);
  EXPECT_GT(cluster.world.count_of(actors::Branch::range_split), 0U);
  EXPECT_GT(cluster.world.count_of(actors::Branch::ranges_merged), 0U);
}

TEST(Count, WaitsForStoresThatTakeLongerThanARequestMay) {
  ScannedCluster cluster;
  cluster.load(1000);
  const auto hang = [&](Hang what) {
    for (const char* name : {"n0", "n1", "n2", "b3"}) {
      cluster.simulation.cluster.named(name)->disk().hang(what);
    }
  };
  cluster.world.run_for(5s);
  hang(Hang::everything);
  std::optional<Result<ScanPage>> answer;
  cluster.count("f4", [&](Result<ScanPage> page) { answer = std::move(page); });
  cluster.world.run_for(6s);
  ASSERT_FALSE(answer) << (*answer ? "the count needed no disk" : answer->error().message);
  hang(Hang::nothing);
  ASSERT_TRUE(cluster.world.run_until([&] { return answer.has_value(); }, 10s));
  ASSERT_TRUE(*answer) << answer->error().message;
  EXPECT_EQ((*answer)->count, 1000U);
}

TEST(Count, AddsUpEachPositionOnceThoughItsIdeaOfTheRangesIsWrong) {
  // Every position has a key. Ranges begin at the hundreds, and the last ends the ring at 999.
  std::vector<std::pair<store::Position, store::Callback<ScanPage>>> asked;
  std::optional<std::uint64_t> keys;
  actors::count_ring(
      0, {0, 50, 200, 250, 900},
      [&](store::Position first, auto done) { asked.emplace_back(first, std::move(done)); },
      [&](const Result<ScanPage>& page) { keys = page->count; });
  EXPECT_EQ(asked.size(), 5U);
  while (!asked.empty()) {
    const auto [first, done] = asked.back();
    asked.pop_back();
    const store::Position next = first / 100 * 100 + 100;
    done(ScanPage{.cursor = next % 1000, .count = next - first});
  }
  EXPECT_EQ(keys, 1000U);
}

}  // namespace
}  // namespace fawn::sim
