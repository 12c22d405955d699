#include "fawn/test_cluster.hpp"

#include <gtest/gtest.h>

namespace fawn {
namespace {

using namespace std::chrono_literals;

TEST(TestCluster, KeepsItsDataWhenEveryNodeLosesPower) {
  TestCluster cluster = *TestCluster::start();
  const std::string key("any\0 bytes", 10);
  ASSERT_TRUE(cluster.put(key, "41"));
  EXPECT_EQ(*cluster.increment(key), 42);
  EXPECT_FALSE(*cluster.add(key, "0"));
  for (std::size_t node = 0; node < 3; ++node) {
    cluster.cut_power(node);
  }
  EXPECT_FALSE(cluster.get(key));

  const Result<> checked = cluster.recover_and_check();
  ASSERT_TRUE(checked) << checked.error().message;
  EXPECT_EQ(*cluster.get(key), "42");
  EXPECT_TRUE(*cluster.erase(key));
  EXPECT_EQ(*cluster.get(key), std::nullopt);
  EXPECT_EQ(cluster.increment(key).error().code, ErrorCode::not_found);
}

TEST(TestCluster, OnlyTheLargerSideOfAPartitionServes) {
  TestCluster cluster = *TestCluster::start({.record = true});
  ASSERT_TRUE(cluster.put("k", "old"));
  cluster.partition({0});
  cluster.advance(5s);
  cluster.connect_to(1);
  EXPECT_TRUE(cluster.put("k", "new"));
  cluster.connect_to(0);
  EXPECT_FALSE(cluster.get("k"));

  cluster.heal();
  cluster.advance(10s);
  EXPECT_EQ(*cluster.get("k"), "new");
  EXPECT_NE(cluster.timeline().find("partition"), std::string::npos);
}

TEST(TestCluster, TwoAreIndependent) {
  TestCluster one = *TestCluster::start({.nodes = 1, .replicas = 1});
  TestCluster other = *TestCluster::start({.nodes = 1, .replicas = 1});
  ASSERT_TRUE(one.put("k", "v"));
  one.crash(0);
  EXPECT_EQ(*other.get("k"), std::nullopt);
  one.restart(0);
  one.advance(5s);
  EXPECT_EQ(*one.get("k"), "v");
}

TEST(TestCluster, RefusesWhatCannotBe) {
  EXPECT_EQ(TestCluster::start({.nodes = 2}).error().code, ErrorCode::invalid_argument);
  EXPECT_THROW(TestCluster::start()->crash(3), std::out_of_range);
}

}  // namespace
}  // namespace fawn
