#include "actors/access/refusal_log.hpp"

#include <gtest/gtest.h>

#include "sim/manual_executor.hpp"

namespace fawn::actors {
namespace {

using namespace std::chrono_literals;

struct Refusals : testing::Test, Observer {
  void on_log(Severity /*severity*/, std::string_view node, std::string_view text) override {
    lines.push_back(std::string(node) + ": " + std::string(text));
  }

  std::vector<std::string> lines;
  sim::ManualExecutor executor;
  RefusalLog log{executor, *this};
};

TEST_F(Refusals, TheFirstIsLoggedAtOnceAndTheRestAreCounted) {
  for (int i = 0; i < 1000; ++i) {
    log.note("full", "peer", "a");
  }
  executor.advance(1min);
  log.note("full", "", "a");
  EXPECT_EQ(lines,
            (std::vector<std::string>{"a: full (peer)", "a: full (999 more in 10 s)", "a: full"}));
}

TEST_F(Refusals, CausesThatAllDifferCannotFloodTheLog) {
  for (int i = 0; i < 1000; ++i) {
    log.note(std::to_string(i) + " bytes");
  }
  executor.advance(1min);
  EXPECT_EQ(lines.size(), 18U);
  EXPECT_EQ(lines.back(), ": refused requests for other causes (983 more in 10 s)");
}

}  // namespace
}  // namespace fawn::actors
