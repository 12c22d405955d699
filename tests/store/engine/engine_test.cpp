// The contract of store/engine.hpp and store/transfer.hpp, call by call.

#include <deque>
#include <random>

#include "store/index/index.hpp"
#include "store/transfer.hpp"
#include "tests/store/engine/rig.hpp"

namespace fawn::store {
namespace {

using namespace std::chrono_literals;

void load_keys(Rig& rig, std::uint64_t count, std::size_t value_bytes) {
  const std::string value(value_bytes, 'v');
  for (std::uint64_t first = 0; first < count; first += 100) {
    std::deque<std::string> keys;
    std::vector<Write> writes;
    for (std::uint64_t i = first; i < std::min(first + 100, count); ++i) {
      const std::string& key = keys.emplace_back(key_of(i));
      writes.push_back({Write::Kind::put, position_of(key), key, value, {.version = i + 1}});
    }
    must(rig.call<void>(&Engine::write, std::span(writes)));
  }
}

TEST(Index, AgreesWithASetAsItGrowsAndShrinks) {
  std::mt19937_64 random(1);
  Index index(7, 24);
  std::vector<std::pair<Position, std::uint64_t>> held;
  const auto count_of = [&](const auto& entry) {
    int count = 0;
    index.find(entry.first, [&](std::uint64_t address) { count += address == entry.second; });
    return count;
  };
  for (int i = 0; i < 50'000; ++i) {
    // Positions crowd into one arc, some repeat, and addresses take every width.
    const Position position = i % 9 == 8 ? held.back().first : random() >> 20;
    held.emplace_back(position, (random() >> (17 + random() % 46)) << 1 | (i % 9 == 8 ? 1 : 0));
    index.insert(held.back().first, held.back().second);
  }
  EXPECT_GT(index.page_count(), 2000u);
  std::shuffle(held.begin(), held.end(), random);
  for (const auto& entry : held) {
    ASSERT_EQ(count_of(entry), 1);
    ASSERT_TRUE(index.erase(entry.first, entry.second));
    ASSERT_FALSE(index.erase(entry.first, entry.second));
  }
  EXPECT_EQ(index.size(), 0u);
  EXPECT_LT(index.page_count(), 3u);
}

TEST(Index, ComparesFragmentsAlikeWithAndWithoutSimd) {
  std::mt19937 random(1);
  std::array<std::uint8_t, fragment_lanes> fragments{};
  for (int i = 0; i < 1000; ++i) {
    std::generate(fragments.begin(), fragments.end(), [&] { return 126 + random() % 4; });
    const unsigned matches = match_fragments(fragments.data(), fragments[i % 16]);
    ASSERT_NE(matches & 1 << i % 16, 0u);
    ASSERT_EQ(matches, match_fragments_portably(fragments.data(), fragments[i % 16]));
  }
}

TEST(Engine, AHitIsOneReadOfAboutItsSizeAndAMissIsNone) {
  Rig rig;
  rig.options.segment_bytes = 1 << 20;
  rig.open();
  const auto size_of = [](std::size_t i) { return i % 50 == 0 ? 100'000 + i : i; };
  std::uint64_t total = 0;
  for (std::size_t i = 0; i < 1000; ++i) {
    rig.put(key_of(i), std::string(size_of(i), 'v'));
    total += size_of(i);
  }
  rig.rest();
  const sim::DiskCounters before = rig.medium.counters();
  for (std::size_t i = 0; i < 1000; ++i) {
    ASSERT_EQ(rig.get(key_of(i)).value.size(), size_of(i));
    ASSERT_EQ(rig.get(key_of(1000 + i)).status, Status::miss);
  }
  EXPECT_EQ(rig.medium.counters().reads - before.reads, 1000u);
  EXPECT_LT(rig.medium.counters().bytes_read - before.bytes_read, total * 5 / 4);
}

TEST(Engine, ListsASmallArcAndRestartsWithoutReadingTheLog) {
  Rig rig;
  rig.options = {.directory = "store", .direct_reads = true, .segment_bytes = 4 << 20};
  rig.open();
  load_keys(rig, 100'000, 100);
  rig.rest();
  const std::uint64_t log_bytes = rig.engine->stats().log_bytes;
  EXPECT_LT(rig.engine->stats().index_bytes, 7 * 100'000u);
  std::uint64_t read = rig.medium.counters().bytes_read;
  EXPECT_NEAR(rig.list({1ull << 60, (1ull << 60) + (position_max / 100)}).size(), 1000, 150);
  EXPECT_LT(rig.medium.counters().bytes_read - read, log_bytes / 100);
  read = rig.medium.counters().bytes_read;
  rig.restart();
  EXPECT_LT(rig.medium.counters().bytes_read - read, log_bytes / 8);
  EXPECT_EQ(rig.list().size(), 100'000u);
  rig.restart_without_checkpoint();
  EXPECT_EQ(rig.engine->stats().keys, 100'000u);
}

TEST(Engine, WritesOfOneTurnShareASync) {
  Rig rig;
  rig.options.segment_bytes = 1 << 20;
  rig.open();
  for (int i = 0; i < 64; ++i) {
    const std::string key = key_of(i);
    const Write write{Write::Kind::put, position_of(key), key, "value"};
    rig.engine->write({&write, 1}, {});
  }
  must(rig.call(&Engine::sync));
  EXPECT_EQ(rig.engine->stats().syncs, 1u);
}

TEST(Engine, AWriteBehindASyncFinishesThoughCompactionEndsItsSegment) {
  Rig rig;
  rig.options.segment_bytes = 1 << 20;
  rig.open();
  for (int delay_us = 0; delay_us < 3'000; delay_us += 25) {
    const Write write{Write::Kind::put, position_of("key"), "key", "value"};
    int finished = 0;
    const auto count = [&](const Result<>& result) { finished += result.ok() ? 1 : 0; };
    rig.put("other", "value");
    rig.engine->write({&write, 1}, count);
    rig.executor.advance(std::chrono::microseconds(delay_us));
    const std::string fresh = "key" + std::to_string(delay_us);
    const Write second{Write::Kind::put, position_of(fresh), fresh, "value"};
    rig.engine->write({&second, 1}, count);
    rig.executor.advance(std::chrono::microseconds(1));
    rig.engine->compact(count);
    rig.rest();
    ASSERT_EQ(finished, 3) << delay_us;
  }
}

TEST(Engine, BufferedWritesAreSyncedWithinASecond) {
  Rig rig;
  rig.options.sync = false;
  rig.open();
  rig.put("key", "value");
  EXPECT_EQ(rig.engine->stats().syncs, 0u);
  rig.executor.advance(1s);
  EXPECT_EQ(rig.engine->stats().syncs, 1u);
}

TEST(Engine, SetsNoTimersWhenIdle) {
  struct Counting final : Executor {
    explicit Counting(Executor& inner) : inner(inner) {}
    Instant now() const override { return inner.now(); }
    WallTime wall_time() const override { return inner.wall_time(); }
    void post(Task task) override { inner.post(std::move(task)); }
    void when_idle(Task task) override { inner.when_idle(std::move(task)); }
    void after(Duration delay, Task task) override {
      ++timers;
      inner.after(delay, std::move(task));
    }
    Executor& inner;
    int timers = 0;
  };
  Rig rig;
  Counting counting(rig.executor);
  rig.engine = must(rig.await<EnginePtr>(
      [&](auto done) { Engine::open(counting, *rig.disk, rig.options, done); }));
  rig.rest();
  EXPECT_EQ(counting.timers, 0);
  EXPECT_LT(rig.medium.used_bytes(), 16u << 10);
  load_keys(rig, 500, 100);
  rig.rest();
  counting.timers = 0;
  rig.executor.advance(1h);
  EXPECT_EQ(counting.timers, 0);
  rig.kill();
}

TEST(Engine, KeepsToItsLimits) {
  Rig rig;
  rig.open();
  const std::string longest(key_bytes_max, 'k');
  rig.put(longest, std::string(value_bytes_max, 'v'));
  rig.put("", "");
  EXPECT_EQ(rig.try_put(longest + "k", "").error().code, ErrorCode::invalid_argument);
  EXPECT_EQ(rig.try_put("k", std::string(value_bytes_max + 1, 'v')).error().code,
            ErrorCode::invalid_argument);
  EXPECT_EQ(rig.call<void>(&Engine::drop, Arc{2, 1}).error().code, ErrorCode::invalid_argument);
  const std::uint64_t read = rig.medium.counters().bytes_read;
  EXPECT_EQ(rig.get(Lookup{position_of(longest), longest, 1000}).status, Status::too_large);
  EXPECT_LT(rig.medium.counters().bytes_read - read, 6000u);
  EXPECT_EQ(rig.get(longest).value.size(), value_bytes_max);
  EXPECT_EQ(rig.get("").status, Status::hit);
}

TEST(Engine, FetchStopsAtItsByteLimitAndMissesWhatWasReplaced) {
  Rig rig;
  rig.open();
  load_keys(rig, 3, 1000);
  const std::vector<Entry> listed = rig.list();
  const std::vector<Answer> first = rig.fetch(listed, 1);
  EXPECT_EQ(first[0].status, Status::hit);
  EXPECT_EQ(first[1].status, Status::too_large);
  rig.put(first[0].key, "new", {.version = 99});
  EXPECT_EQ(rig.fetch(listed)[0].status, Status::miss);
  EXPECT_EQ(rig.fetch(listed)[2].status, Status::hit);
}

TEST(Engine, ExpiredRecordsGoAfterTheirGrace) {
  Rig rig;
  rig.options.expiry_grace = 1min;
  rig.open();
  const std::int64_t now_ms = rig.executor.wall_time().time_since_epoch() / 1ms;
  for (int i = 0; i < 100; ++i) {
    rig.put(key_of(i), std::string(500, 'v'), {.expires_ms = now_ms + 1000});
  }
  rig.executor.advance(30s);
  must(rig.call(&Engine::compact));
  EXPECT_EQ(rig.list().size(), 100u);
  rig.executor.advance(1min);
  EXPECT_TRUE(rig.list().empty());
  EXPECT_EQ(rig.get(key_of(0)).status, Status::hit);
  rig.put("wakes it", "up");
  rig.rest();
  EXPECT_LT(rig.engine->stats().keys, 20u);
}

TEST(Engine, RecordsUnderTheFloorAreGoneAndTheirSpaceIsReclaimed) {
  Rig rig;
  rig.open();
  load_keys(rig, 1000, 100);
  rig.engine->raise_floor(991);
  EXPECT_EQ(rig.get(key_of(989)).status, Status::miss);
  EXPECT_EQ(rig.get(key_of(990)).status, Status::hit);
  EXPECT_EQ(rig.list().size(), 10u);
  rig.rest();
  EXPECT_LT(rig.engine->stats().log_bytes, 16u << 10);
}

TEST(Engine, RefusesADirectoryThatIsLockedForeignMissingOrNewer) {
  Rig rig;
  rig.open();
  EXPECT_EQ(rig.open_other(rig.options).error().code, ErrorCode::locked);
  rig.medium.write_file("photos/cat.jpg", "meow");
  EXPECT_EQ(rig.open_other({.directory = "photos"}).error().code, ErrorCode::foreign);
  EXPECT_EQ(rig.open_other({.directory = "none", .create = false}).error().code,
            ErrorCode::not_found);
  rig.medium.write_file("newer/manifest", FileHeader{.version = store_format_max + 1}.encode());
  EXPECT_EQ(rig.open_other({.directory = "newer"}).error().code, ErrorCode::newer_format);
  must(rig.call(&Engine::close));
  EXPECT_FALSE(rig.try_put("key", "value"));
  EXPECT_TRUE(rig.open_other(rig.options));
}

TEST(Engine, MayBeDestroyedByItsOwnCallbacks) {
  Rig rig;
  int calls = 0;
  const auto destroy = [&](const auto&) {
    ++calls;
    rig.engine = nullptr;
  };
  const Write write{Write::Kind::put, position_of("key"), "key", "value"};
  const Lookup lookup{write.position, write.key};
  const std::vector<Task> starts{[&] {
                                   rig.engine->write({&write, 1}, destroy);
                                 },
                                 [&] {
                                   rig.engine->get({&lookup, 1}, destroy);
                                 },
                                 [&] { rig.engine->list({}, destroy); },
                                 [&] { rig.engine->compact(destroy); },
                                 [&] { rig.engine->close(destroy); }};
  for (const Task& start : starts) {
    rig.open();
    start();
    start();
    EXPECT_EQ(calls, 0);
    rig.rest();
    EXPECT_EQ(std::exchange(calls, 0), 1);
  }
}

/// Two stores, a move between them, and a client that writes throughout.
class MoveRig {
public:
  MoveRig(std::uint64_t seed, Arc arc) : rig(seed), arc_(arc), random_(seed) {
    open_both();
    for (int i = 0; i < 100; ++i) {
      write();
    }
    rig.rest();
  }

  Rig rig;
  bool is_done = false;

  void move_until_power_cut(std::uint64_t step) {
    bool is_powered = true;
    rig.medium.cut_power_after(step, [&] { is_powered = false; });
    const auto running = move_arc(
        rig.executor, from_, to_, arc_, [&] { has_switched_ = true; },
        [&](const Result<>& result) {
          must(result);
          is_done = true;
        });
    while (is_powered && !is_done) {
      write();
      rig.executor.run_until([&] { return !is_powered || is_done; }, 1500us);
    }
    rig.medium.cancel_power_cut();
  }

  void recover_and_check() {
    from_ = to_ = nullptr;
    rig.cut_power();
    open_both();
    std::shared_ptr<void> running;
    const MoveOutcome outcome = must(rig.await<MoveOutcome>(
        [&](auto done) { running = resume_move(rig.executor, from_, to_, done); }));
    EXPECT_TRUE(outcome != MoveOutcome::finished || has_switched_);
    has_switched_ = has_switched_ && outcome != MoveOutcome::rolled_back;
    for (const auto& [key, values] : possible_) {
      rig.engine = owner_of(key);
      const std::string value = rig.get(key).value;
      EXPECT_NE(std::find(values.begin(), values.end(), value), values.end()) << key;
      rig.engine = rig.engine == from_ ? to_ : from_;
      EXPECT_EQ(rig.get(key).status, Status::miss) << key;
    }
  }

private:
  void open_both() {
    from_ = must(rig.open_other({.directory = "from", .segment_bytes = 4096}));
    to_ = must(rig.open_other({.directory = "to", .segment_bytes = 4096}));
  }

  const EnginePtr& owner_of(const std::string& key) const {
    return has_switched_ && arc_.contains(position_of(key)) ? to_ : from_;
  }

  /// The empty value stands for an erase.
  void write() {
    const std::string key = key_of(random_() % 50);
    const std::string value = random_() % 5 == 0 ? "" : std::to_string(random_()).append(200, 'v');
    auto& values = possible_.try_emplace(key, 1).first->second;
    values.push_back(value);
    const Write write{value.empty() ? Write::Kind::erase : Write::Kind::put, position_of(key), key,
                      value};
    owner_of(key)->write({&write, 1}, [&values, value](const Result<>& result) {
      must(result);
      values.erase(values.begin(), std::find(values.begin(), values.end(), value));
    });
  }

  Arc arc_;
  std::mt19937_64 random_;
  EnginePtr from_;
  EnginePtr to_;
  bool has_switched_ = false;
  /// A key's last acknowledged value, and those written since.
  std::map<std::string, std::vector<std::string>> possible_;
};

void move_with_a_power_cut_at_every_step(Arc arc) {
  for (std::uint64_t seed = 1; seed <= 2; ++seed) {
    std::uint64_t step = 0;
    for (bool is_done = false; !is_done && !testing::Test::HasFailure(); ++step) {
      SCOPED_TRACE("seed " + std::to_string(seed) + ", step " + std::to_string(step));
      MoveRig move(seed, arc);
      move.move_until_power_cut(step);
      move.recover_and_check();
      is_done = move.is_done;
    }
    EXPECT_GT(step, 30u);
  }
}

TEST(Transfer, SplitSurvivesAPowerCutAtEveryStep) {
  move_with_a_power_cut_at_every_step({position_max / 4, position_max / 4 * 3});
}

TEST(Transfer, MergeSurvivesAPowerCutAtEveryStep) {
  move_with_a_power_cut_at_every_step({});
}

TEST(Transfer, NeverSwitchesToAStoreThatHasKeysInTheArcOrNoRoom) {
  Rig rig;
  rig.open();
  load_keys(rig, 500, 200);
  rig.rest();
  const EnginePtr to = must(rig.open_other({.directory = "to", .segment_bytes = 4096}));
  std::shared_ptr<void> running;
  const auto move = [&](const EnginePtr& source, const EnginePtr& target) {
    return rig.await([&](auto done) {
      running = move_arc(
          rig.executor, source, target, {}, [] { ADD_FAILURE(); }, done);
    });
  };
  EXPECT_EQ(move(to, rig.engine).error().code, ErrorCode::already_exists);
  rig.medium.behaviour().capacity_bytes = rig.medium.used_bytes() + (60 << 10);
  EXPECT_EQ(move(rig.engine, to).error().code, ErrorCode::no_space);
  EXPECT_EQ(rig.list().size(), 500u);
}

}  // namespace
}  // namespace fawn::store
