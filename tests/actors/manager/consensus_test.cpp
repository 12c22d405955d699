#include "actors/manager/consensus.hpp"

#include <gtest/gtest.h>

#include <array>
#include <random>
#include <set>

#include "sim/disk.hpp"
#include "sim/manual_executor.hpp"

namespace fawn::actors {
namespace {

using namespace std::chrono_literals;
using Start = Consensus::Start;

class Group;

/// A state machine that strings its commands together.
class Manager final : public Consensus::Handler {
public:
  Manager(Group& group, NodeId id, std::uint64_t seed) : id(id), medium(seed), group_(group) {}

  void start(Start how = Start::resume);
  void crash() {
    consensus.reset();
    engine_.reset();
    medium.cut_power();
    disk_.reset();
    leading = false;
    state.clear();
  }
  bool running() const { return disk_ != nullptr; }

  void apply(std::string_view command) override { restore(state + std::string(command)); }
  std::string snapshot() override { return state; }
  void restore(std::string_view snapshot) override;
  void on_leadership(bool now_leading) override;
  void send(NodeId to, std::string message) override;
  void on_failure(const Error& error) override { failure = error; }

  NodeId id;
  sim::Medium medium;
  std::string state;
  bool leading = false;
  std::optional<Error> failure;

private:
  Group& group_;
  std::unique_ptr<store::Disk> disk_;
  std::shared_ptr<store::Engine> engine_;

public:
  std::shared_ptr<Consensus> consensus;
};

class Group {
public:
  explicit Group(std::uint64_t seed, std::size_t size = 3) : random(seed) {
    for (std::size_t i = 0; i < size; ++i) {
      managers.emplace_back(*this, NodeId{i + 1}, random())
          .start(i == 0 ? Start::found : Start::resume);
    }
    EXPECT_TRUE(executor.run_until([this] { return leader() != nullptr; }));
  }

  Manager* leader() {
    const auto found =
        std::find_if(managers.begin(), managers.end(), [](auto& each) { return each.leading; });
    return found == managers.end() ? nullptr : &*found;
  }

  /// Tries on each leader in turn until `request` succeeds.
  bool insist(const std::function<void(Consensus&, store::Callback<>)>& request) {
    for (int attempt = 0; attempt < 20 && executor.run_until([this] { return leader(); }, 20s);
         ++attempt) {
      auto result = std::make_shared<std::optional<Result<>>>();
      request(*leader()->consensus, [result](const Result<>& outcome) { *result = outcome; });
      if (executor.run_until([&] { return result->has_value(); }, 20s) && (*result)->ok()) {
        return true;
      }
      executor.advance(300ms);
    }
    return false;
  }
  bool commit(const std::string& command) {
    return insist([&](Consensus& leader, auto done) { leader.propose(command, std::move(done)); });
  }
  void enlist_all() {
    for (Manager& each : managers) {
      EXPECT_TRUE(insist(
          [&](Consensus& leader, auto done) { leader.add_voter(each.id, std::move(done)); }));
    }
  }
  bool converge() {
    return executor.run_until(
        [this] {
          return std::all_of(managers.begin(), managers.end(), [this](auto& each) {
            return !each.running() || each.state == history;
          });
        },
        20s);
  }

  sim::ManualExecutor executor;
  std::mt19937_64 random;
  std::deque<Manager> managers;
  std::set<std::pair<NodeId, NodeId>> cut;
  unsigned loss_percent = 0;
  store::Duration delay_max = 1ms;
  std::string history;  // the longest state that any manager has had
};

void Manager::start(Start how) {
  disk_ = medium.mount(group_.executor);
  store::Engine::open(group_.executor, *disk_, {.directory = "control", .segment_bytes = 1 << 20},
                      [this, how](const auto& engine) {
                        ASSERT_TRUE(engine) << engine.error().message;
                        engine_ = *engine;
                        Consensus::open(
                            group_.executor, engine_, {id, how, 250ms, 6, group_.random()}, *this,
                            [this](const auto& opened) {
                              opened ? void(consensus = *opened) : on_failure(opened.error());
                            });
                      });
}

void Manager::restore(std::string_view snapshot) {
  state = snapshot;
  ASSERT_TRUE(group_.history.starts_with(state) || state.starts_with(group_.history));
  group_.history = std::max(group_.history, state);
}

void Manager::on_leadership(bool now_leading) {
  EXPECT_NE(std::exchange(leading, now_leading), now_leading);
}

void Manager::send(NodeId to, std::string message) {
  if (group_.cut.contains({id, to}) || group_.random() % 100 < group_.loss_percent) {
    return;
  }
  group_.executor.after(
      group_.delay_max * (group_.random() % 1000) / 1000,
      [&target = group_.managers[raw(to) - 1], from = id, message = std::move(message)] {
        if (target.consensus) {
          target.consensus->receive(from, message);
        }
      });
}

TEST(Consensus, ElectsANewLeaderWellWithinASecond) {
  std::vector<store::Duration> gaps;
  Group group(1);
  group.enlist_all();
  for (int round = 0; round < 100; ++round) {
    group.executor.advance(500ms + round * 1ms);
    Manager& old = *group.leader();
    old.crash();
    const auto crashed = group.executor.now();
    ASSERT_TRUE(group.executor.run_until([&] { return group.leader() != nullptr; }));
    gaps.push_back(group.executor.now() - crashed);
    old.start();
  }
  std::sort(gaps.begin(), gaps.end());
  // Timeouts are drawn from 250 to 500 ms, and a split vote costs one more.
  EXPECT_LT(gaps[50], 450ms);
  EXPECT_LT(gaps[95], 600ms);
  std::printf("median %ld ms, worst %ld ms\n", gaps[50] / 1ms, gaps.back() / 1ms);
}

TEST(Consensus, ALeaderThatIsRemovedHandsOverFirst) {
  Group group(2);
  group.enlist_all();
  Manager& old = *group.leader();
  ASSERT_TRUE(
      group.insist([&](Consensus& leader, auto done) { leader.remove(old.id, std::move(done)); }));
  EXPECT_NE(group.leader(), &old);
  EXPECT_EQ(group.leader()->consensus->members().size(), 2);
}

TEST(Consensus, ASurvivorRecoversWithWhatItHad) {
  Group group(3);
  group.enlist_all();
  for (int i = 0; i < 20; ++i) {
    ASSERT_TRUE(group.commit("x"));
  }
  ASSERT_TRUE(group.converge());
  for (Manager& each : group.managers) {
    each.crash();
  }
  Manager& survivor = group.managers[2];
  survivor.start();
  EXPECT_FALSE(group.executor.run_until([&] { return survivor.leading; }, 5s));
  survivor.crash();
  survivor.start(Start::recover);
  ASSERT_TRUE(group.commit("y"));
  EXPECT_EQ(survivor.state, std::string(20, 'x') + "y");
}

TEST(Consensus, AManagerWhoseDiskFailsSaysSoAndLeavesTheOthersToIt) {
  Group group(4);
  group.enlist_all();
  Manager& old = *group.leader();
  old.medium.behaviour().sync_errors = 1;
  EXPECT_TRUE(group.commit("x"));
  EXPECT_TRUE(old.failure);
  EXPECT_FALSE(old.leading);
}

TEST(Consensus, IgnoresMalformedMessages) {
  Group group(5, 1);
  for (std::size_t bytes = 0; bytes < 64; ++bytes) {
    group.leader()->consensus->receive(NodeId{9}, std::string(bytes, '\x01'));
  }
  EXPECT_TRUE(group.commit("x"));
}

void disturb(Group& group, std::vector<std::string>& acknowledged, int step) {
  Manager& one = group.managers[group.random() % group.managers.size()];
  const NodeId other{group.random() % group.managers.size() + 1};
  const auto roll = group.random() % 100;
  if (roll < 12) {
    one.running() ? (roll < 5 ? one.crash() : void()) : one.start();
  } else if (roll < 20) {
    group.cut.insert({one.id, other});
  } else if (roll < 22) {
    group.cut.clear();
  }
  for (Manager& leader : group.managers) {
    if (!leader.leading || roll < 19) {
      continue;
    }
    if (roll < 35) {
      leader.consensus->add_voter(other, [](const auto&) {});
    } else if (roll < 40) {
      leader.consensus->remove(other, [](const auto&) {});
    } else {
      const auto command = "<" + std::to_string(step) + "/" + std::to_string(raw(leader.id)) + ">";
      leader.consensus->propose(command, [&acknowledged, command](const Result<>& result) {
        result ? acknowledged.push_back(command) : void();
      });
    }
    group.executor.advance(group.random() % 2000 * 1us);
    if (group.random() % 40 == 0) {
      leader.crash();
    }
  }
  group.executor.advance(group.random() % 100 * 1ms);
}

TEST(Consensus, AgreesThroughPowerCutsPartitionsAndChangesOfMembers) {
  const char* seeds = std::getenv("FAWN_TEST_SEEDS");
  for (int seed = 0; seed < (seeds != nullptr ? std::atoi(seeds) : 60) && !HasFailure(); ++seed) {
    SCOPED_TRACE(seed);
    std::vector<std::string> acknowledged;
    Group group(seed, 2 + seed % 4);
    group.loss_percent = seed % 3 * 10;
    group.delay_max = std::array<store::Duration, 5>{100us, 2ms, 20ms, 100ms, 300ms}[seed % 5];
    for (int step = 0; step < 600; ++step) {
      disturb(group, acknowledged, step);
    }
    group.cut.clear();
    group.loss_percent = 0;
    group.delay_max = 1ms;
    for (Manager& each : group.managers) {
      each.running() ? void() : each.start();
    }
    group.executor.advance(2s);
    group.enlist_all();
    ASSERT_TRUE(group.commit("end"));
    ASSERT_TRUE(group.converge());
    for (const std::string& command : acknowledged) {
      ASSERT_NE(group.history.find(command), std::string::npos) << command;
    }
    for (const Manager& each : group.managers) {
      ASSERT_FALSE(each.failure) << each.failure->message;
    }
  }
}

}  // namespace
}  // namespace fawn::actors
