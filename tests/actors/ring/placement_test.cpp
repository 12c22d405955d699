#include "actors/ring/placement.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <set>
#include <utility>

#include "actors/ring/cluster_map.hpp"
#include "actors/ring/relief.hpp"

namespace fawn::actors {
namespace {

using Backends = std::vector<Placed>;
const unsigned vids = Settings().vids;

Placed backend(std::size_t index, std::size_t zones = 0, double weight = 1) {
  return {NodeId{index + 1}, zones == 0 ? "" : std::to_string(index % zones), weight};
}

Backends found(std::size_t count, std::size_t zones = 0, unsigned replicas = 3) {
  Backends backends;
  for (std::size_t i = 0; i < count; ++i) {
    backends.push_back(backend(i, zones));
  }
  place_founders(backends, vids, replicas);
  return backends;
}

void join(Backends& backends, Placed newcomer, unsigned replicas = 3) {
  newcomer.tokens = place_newcomer(backends, newcomer, vids, replicas);
  backends.push_back(std::move(newcomer));
}

std::set<Position> tokens_of(const Backends& backends) {
  std::set<Position> tokens;
  for (const Placed& each : backends) {
    for (const Position token : each.tokens) {
      EXPECT_TRUE(tokens.insert(token).second);
      EXPECT_TRUE(token != 0 && token != store::position_max);
    }
  }
  return tokens;
}

/// The most loaded back-end over the mean, for their weights.
double imbalance(const Backends& backends, unsigned replicas = 3) {
  const Ring ring(backends);
  const auto tokens = tokens_of(backends);
  std::map<NodeId, double> loads;
  Position previous = *tokens.rbegin();
  for (const Position token : tokens) {
    for (const Vid& vid : ring.chain(token, replicas)) {
      loads[vid.node] += static_cast<double>(token - previous) / 0x1p64;
    }
    previous = token;
  }
  double weights = 0;
  double worst = 0;
  for (const Placed& each : backends) {
    weights += each.weight;
    worst = std::max(worst, loads[each.id] / each.weight);
  }
  return worst * weights / replicas;
}

/// What is copied in going from one ring to the other, over what `leaver` held.
double copied_over_held(const Backends& before, const Backends& after, NodeId leaver,
                        unsigned replicas) {
  const Ring old_ring(before);
  const Ring new_ring(after);
  std::set<Position> tokens = tokens_of(before);
  tokens.merge(tokens_of(after));
  double copied = 0;
  double held = 0;
  Position previous = *tokens.rbegin();
  for (const Position token : tokens) {
    const auto length = static_cast<double>(token - std::exchange(previous, token));
    const std::vector<Vid> old = old_ring.chain(token, replicas);
    held += std::ranges::count(old, leaver, &Vid::node) != 0 ? length : 0;
    for (const Vid& vid : new_ring.chain(token, replicas)) {
      copied += std::ranges::count(old, vid.node, &Vid::node) == 0 ? length : 0;
    }
  }
  return copied / held;
}

TEST(Ring, ChainsSkipRepeatedBackendsAndWrap) {
  const NodeId a{1}, b{2}, c{3};
  const Ring ring({{a, "", 1, {10, 20}}, {b, "", 1, {30}}, {c, "", 1, {40}}});
  EXPECT_EQ(ring.chain(0, 2), (std::vector<Vid>{{10, a}, {30, b}}));
  EXPECT_EQ(ring.chain(30, 3), (std::vector<Vid>{{30, b}, {40, c}, {10, a}}));
  EXPECT_EQ(ring.chain(store::position_max, 5), (std::vector<Vid>{{10, a}, {30, b}, {40, c}}));
  EXPECT_TRUE(Ring({}).chain(7, 3).empty());
}

TEST(Ring, ChainsSpanAsManyZonesAsThereAre) {
  for (const std::size_t zones : {1, 2, 3, 5}) {
    const Backends backends = found(11, zones);
    const Ring ring(backends);
    for (const Position token : tokens_of(backends)) {
      std::set<NodeId> nodes;
      std::set<std::string> spanned;
      for (const Vid& vid : ring.chain(token, 3)) {
        nodes.insert(vid.node);
        spanned.insert(backends[raw(vid.node) - 1].zone);
      }
      EXPECT_EQ(nodes.size(), 3);
      EXPECT_EQ(spanned.size(), std::min<std::size_t>(zones, 3));
    }
  }
}

TEST(Placement, LoadStaysWithinATenthOfTheMeanAsTheClusterGrows) {
  for (const std::size_t founders : {1, 3}) {
    Backends backends = found(founders);
    double worst = 0;
    while (backends.size() < 100) {
      join(backends, backend(backends.size()));
      worst = backends.size() < 10 ? 0 : std::max(worst, imbalance(backends));
    }
    EXPECT_LE(worst, 1.1);
    std::printf("from %zu back-ends, the worst imbalance is %.3f\n", founders, worst);
  }
}

TEST(Placement, LoadStaysWithinATenthOfTheMeanAsAClusterWithOneReplicaGrows) {
  Backends backends = found(3, 0, 1);
  while (backends.size() < 40) {
    join(backends, backend(backends.size()), 1);
    EXPECT_LE(imbalance(backends, 1), 1.1) << backends.size() << " back-ends";
  }
}

TEST(Relief, LoadStaysWithinATenthOfTheMeanAfterARemovalThatCopiesLittleMore) {
  using Shape = std::pair<unsigned, std::size_t>;
  for (const auto& [replicas, zones] : {Shape{3, 0}, Shape{1, 0}, Shape{3, 5}, Shape{2, 4}}) {
    Backends grown = found(3, zones, replicas);
    double worst = 0;
    double copied = 0;
    int removals = 0;
    for (const std::size_t size : {12, 30}) {
      while (grown.size() < size) {
        join(grown, backend(grown.size(), zones), replicas);
      }
      for (const Placed& leaver : grown) {
        Backends left = grown;
        remove_and_relieve(left, leaver.id, replicas);
        ASSERT_EQ(left.size(), size - 1);
        worst = std::max(worst, imbalance(left, replicas));
        copied += copied_over_held(grown, left, leaver.id, replicas);
        ++removals;
      }
    }
    EXPECT_LE(worst, 1.1);
    EXPECT_LE(copied / removals, 1.1);
    std::printf("%u replicas, %zu zones: the worst imbalance is %.3f, for %.2f times the copies\n",
                replicas, zones, worst, copied / removals);
  }
}

TEST(Relief, AClusterThatShrinksOneByOneStaysEven) {
  for (const unsigned replicas : {1, 3}) {
    for (Backends backends = found(40, 0, replicas); backends.size() > replicas;) {
      remove_and_relieve(backends, backends[backends.size() / 3].id, replicas);
      EXPECT_LE(imbalance(backends, replicas), 1.1) << backends.size() << " back-ends";
    }
  }
}

TEST(Relief, AZoneThatIsTooSmallSharesItsLoadEvenly) {
  const Backends before = found(15, 3);
  Backends after = before;
  remove_and_relieve(after, before[0].id, 3);
  // Four of the fourteen must hold a third of the data.
  EXPECT_LE(imbalance(after), 14.0 / 12 * 1.03);
  EXPECT_LE(copied_over_held(before, after, before[0].id, 3), 1.5);
}

TEST(Relief, TheLastBackendsAndOneWithoutTokensCanGo) {
  Backends backends = found(2);
  remove_and_relieve(backends, NodeId{7}, 3);
  EXPECT_EQ(tokens_of(backends), tokens_of(found(2)));
  remove_and_relieve(backends, NodeId{1}, 3);
  EXPECT_EQ(backends.at(0).tokens, found(2)[1].tokens);
  remove_and_relieve(backends, NodeId{2}, 3);
  EXPECT_TRUE(backends.empty());
}

TEST(Placement, LoadFollowsWeight) {
  Backends backends;
  for (std::size_t i = 0; i < 12; ++i) {
    backends.push_back(backend(i, 0, 1 + static_cast<double>(i % 3) / 2));
  }
  place_founders(backends, vids, 3);
  EXPECT_LE(imbalance(backends), 1.05);
  join(backends, backend(12, 0, 2.5));
  EXPECT_LE(imbalance(backends), 1.1);
  remove_and_relieve(backends, backends[2].id, 3);
  EXPECT_LE(imbalance(backends), 1.1);
}

TEST(Placement, AJoinMovesDataOnlyToTheNewcomer) {
  for (const std::size_t zones : {0, 2, 3, 4}) {
    for (const unsigned replicas : {1, 3, 5}) {
      Backends backends;
      while (backends.size() < 12) {
        const Ring before(backends);
        join(backends, backend(backends.size(), zones), replicas);
        const Ring after(backends);
        for (const Position token : tokens_of(backends)) {
          const auto old = before.chain(token, replicas);
          for (const Vid& vid : after.chain(token, replicas)) {
            EXPECT_TRUE(vid.node == backends.back().id ||
                        std::count(old.begin(), old.end(), vid) == 1);
          }
        }
      }
    }
  }
}

TEST(Placement, TenThousandFoundersAreEvenAndTakeANewcomer) {
  Backends backends = found(10'000);
  join(backends, backend(10'000));
  EXPECT_LE(imbalance(backends), 1.1);
  EXPECT_EQ(found(10'000).back().tokens, backends[9'999].tokens);
  remove_and_relieve(backends, backends[5'000].id, 3);
  EXPECT_LE(imbalance(backends), 1.1);
}

TEST(Placement, AChainUsesEveryMachineBeforeItUsesOneTwice) {
  for (const std::size_t machines : {1, 2, 3, 5}) {
    Backends backends;
    for (std::size_t i = 0; i < 7; ++i) {
      backends.emplace_back(backend(i)).machine = "m" + std::to_string(i % machines);
    }
    place_founders(backends, vids, 3);
    const Ring ring(backends);
    for (const Position token : tokens_of(backends)) {
      std::set<std::string> used;
      const std::vector<Vid> chain = ring.chain(token, 3);
      for (const Vid& vid : chain) {
        used.insert(backends[raw(vid.node) - 1].machine);
      }
      ASSERT_EQ(chain.size(), 3);
      ASSERT_EQ(used.size(), std::min<std::size_t>(machines, 3));
    }
  }
}

}  // namespace
}  // namespace fawn::actors
