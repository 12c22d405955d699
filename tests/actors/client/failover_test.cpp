#include "actors/client/failover.hpp"

#include <gtest/gtest.h>

#include <deque>

namespace fawn::actors {
namespace {

/// Three nodes, whose answers the test gives.
struct Tries {
  explicit Tries(std::size_t width) {
    fail_over(
        {{"a"}, {"b"}, {"c"}}, width,
        [this](const Address& node, const store::Callback<>& ended) {
          order += node.host;
          answer.push_back(ended);
        },
        [this](const Result<>& result) {
          results.push_back(result ? "ok" : result.error().message);
        });
  }

  std::string order;
  std::deque<store::Callback<>> answer;
  std::vector<std::string> results;
};

TEST(FailOver, TriesEachNodeInTurnAndGivesTheFirstError) {
  Tries tries(1);
  EXPECT_EQ(tries.order, "a");
  tries.answer[0](Error{ErrorCode::unavailable, "first"});
  tries.answer[1](Error{ErrorCode::unknown_outcome, "second"});
  EXPECT_TRUE(tries.results.empty());
  tries.answer[2](Error{ErrorCode::unavailable, "third"});
  EXPECT_EQ(tries.order, "abc");
  EXPECT_EQ(tries.results, std::vector<std::string>{"first"});
}

TEST(FailOver, StopsAtARefusal) {
  Tries tries(1);
  tries.answer[0](Error{ErrorCode::unavailable, "down"});
  tries.answer[1](Error{ErrorCode::invalid_argument, "wrong password"});
  EXPECT_EQ(tries.order, "ab");
  EXPECT_EQ(tries.results, std::vector<std::string>{"wrong password"});
}

TEST(FailOver, OfTriesUnderWayTheFirstSuccessWinsAtOnce) {
  Tries tries(3);
  tries.answer[0](Error{ErrorCode::foreign, "another cluster"});
  tries.answer[2]({});
  EXPECT_EQ(tries.results, std::vector<std::string>{"ok"});
  tries.answer[1]({});
  EXPECT_EQ(tries.results.size(), 1U);
}

}  // namespace
}  // namespace fawn::actors
