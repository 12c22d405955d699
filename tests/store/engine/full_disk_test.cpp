// A disk that another program keeps full. faults_test.cpp has one that the store fills itself.

#include "tests/store/engine/rig.hpp"

namespace fawn::store {
namespace {

using namespace std::chrono_literals;

const std::string filling(200, 'v');
constexpr int keys = 600;

/// The parameters are EngineOptions::direct_reads, and whether the store has runs.
class KeptFull : public testing::TestWithParam<std::tuple<bool, bool>>, public Rig {
protected:
  void SetUp() override {
    options.segment_bytes = 16 << 10;
    options.direct_reads = std::get<0>(GetParam());
    options.conversion = std::get<1>(GetParam()) ? Conversion::at_opening : Conversion::never;
    open();
    for (int i = 0; i < keys; ++i) {
      put(key_of(i), filling);
    }
    rest();
  }

  /// The other program takes all the free space, again and again.
  void keep_full(Duration interval) {
    std::uint64_t& capacity = medium.behaviour().capacity_bytes;
    capacity = std::min(capacity, medium.used_bytes());
    executor.after(interval, other_program_->guard([this, interval] { keep_full(interval); }));
  }

  void make_room() {
    other_program_.emplace();
    medium.behaviour().capacity_bytes = 1 << 30;
    rest();
  }

  void expect_erased_below(int first_kept) {
    for (int i = 0; i < keys; ++i) {
      ASSERT_EQ(get(key_of(i)).status, i < first_kept ? Status::miss : Status::hit) << i;
    }
    EXPECT_TRUE(scrub().empty());
  }

  std::string sizes() const {
    std::string text;
    for (const auto& [path, bytes] : image()) {
      text += "\n" + path + " " + std::to_string(bytes.size());
    }
    return text;
  }

private:
  std::optional<Lifetime> other_program_{std::in_place};
};

INSTANTIATE_TEST_SUITE_P(, KeptFull, testing::Combine(testing::Bool(), testing::Bool()));
/// For what needs a large record to stay in the log.
using KeptFullLog = KeptFull;
INSTANTIATE_TEST_SUITE_P(, KeptFullLog, testing::Combine(testing::Bool(), testing::Values(false)));

TEST_P(KeptFull, ErasesNeedNothingFromTheFileSystem) {
  medium.behaviour().capacity_bytes = 0;
  for (int i = 0; i < 20; ++i) {
    erase(key_of(i));
  }
  rest();
  EXPECT_TRUE(engine->health().full);
  EXPECT_EQ(engine->health().room.puts, 0U);
  expect_erased_below(20);
}

TEST_P(KeptFull, RestartsDoNotUseUpTheReserve) {
  medium.behaviour().capacity_bytes = 0;
  for (int i = 0; i < 12; ++i) {
    erase(key_of(i));
    i % 3 == 0 ? close() : i % 3 == 1 ? kill() : cut_power();
    open();
  }
  expect_erased_below(12);
}

TEST_P(KeptFull, APowerCutLeavesTheReserveItsRoom) {
  const auto held_bytes = [&] {
    std::uint64_t total = 0;
    for (const auto& [path, bytes] : image()) {
      total += path.ends_with("reserve") || path.ends_with("spare") ? bytes.size() : 0;
    }
    return total;
  };
  const std::uint64_t before = held_bytes();
  ASSERT_GT(before, 2 * options.segment_bytes);
  cut_power();
  EXPECT_EQ(held_bytes(), before);
}

TEST_P(KeptFull, CompactionRefillsTheReserveSoThatEveryKeyCanBeErased) {
  keep_full(5ms);
  for (int i = 0; i < keys; ++i) {
    // Erases are refused while a compaction needs the last of the room.
    const std::string key = key_of(i);
    for (int tries = 0; !write({Write::Kind::erase, position_of(key), key}); ++tries) {
      ASSERT_LT(tries, 100) << i << " keys are erased, and the files are" << sizes();
      executor.advance(50ms);
    }
  }
  expect_erased_below(keys);
  make_room();
  EXPECT_FALSE(engine->health().full);
  put("resumed", "1");
  restart();
  EXPECT_EQ(list().size(), 1U);
}

TEST_P(KeptFull, APowerCutAtAnyStepOfUsingTheReserveLosesNothing) {
  const auto before = image();
  for (int steps = 0; steps < 120; ++steps) {
    SCOPED_TRACE(steps);
    kill();
    medium.behaviour().capacity_bytes = 1 << 30;
    medium.wipe();
    for (const auto& [path, bytes] : before) {
      medium.write_file(path, bytes);
    }
    restart();
    medium.behaviour().capacity_bytes = medium.used_bytes();
    bool is_off = false;
    medium.cut_power_after(steps, [&] { is_off = true; });
    int erased = 0;
    for (bool is_taken = true; !is_off && is_taken && erased < keys; erased += is_taken ? 1 : 0) {
      const std::string key = key_of(erased);
      const Write one{Write::Kind::erase, position_of(key), key};
      std::optional<Result<>> answer;
      engine->write({&one, 1}, [&](const Result<>& result) { answer = result; });
      ASSERT_TRUE(executor.run_until([&] { return answer || is_off; }, 60s));
      is_taken = answer && *answer;
    }
    medium.cancel_power_cut();
    restart();
    expect_erased_below(get(key_of(erased)).status == Status::miss ? erased + 1 : erased);
  }
}

TEST_P(KeptFull, ARationedWriteThatDoesNotFitWaitsAndIsNoStall) {
  options.rationed = true;
  restart();
  medium.behaviour().capacity_bytes = 0;
  rest();
  EXPECT_TRUE(engine->health().full) << "an idle store notices";
  const std::string value(200 << 10, 'x');
  const Write large{Write::Kind::put, position_of("large"), "large", value};
  std::optional<Result<>> answer;
  engine->write({&large, 1}, [&](const Result<>& result) { answer = result; });
  executor.advance(20s);
  EXPECT_FALSE(answer);
  EXPECT_LT(engine->health().stalled_for, 1s);
  EXPECT_EQ(engine->health().room.erases, 0U);
  EXPECT_EQ(get(key_of(1)).value, filling);
  make_room();
  EXPECT_TRUE(answer && *answer);
  restart();
  EXPECT_EQ(get("large").value, value);
}

TEST_P(KeptFullLog, ABatchFillsEachPieceThatOneLargeRecordHasMadeLong) {
  options.rationed = true;
  restart();
  put("large", std::string(200 << 10, 'x'));
  rest();
  medium.behaviour().capacity_bytes = 0;
  rest();
  const std::string value(1 << 10, 'y');
  std::vector<Write> batch(150, {Write::Kind::put, position_of("small"), "small", value});
  ASSERT_GT(engine->health().room.erases, 2 * batch.size() * value.size());
  std::optional<Result<>> answer;
  engine->write(batch, [&](const Result<>& result) { answer = result; });
  executor.advance(20s);
  EXPECT_TRUE(answer && *answer) << sizes();
}

TEST_P(KeptFullLog, AShortSegmentGivesBackTheLongPieceThatItTook) {
  options.rationed = true;
  restart();
  put("large", std::string(200 << 10, 'x'));
  put("small", filling);
  rest();
  medium.behaviour().capacity_bytes = medium.used_bytes();
  const std::string value(1 << 10, 'y');
  std::vector<std::string> names(20);
  std::vector<Write> batch;
  for (std::string& name : names) {
    name = key_of(keys + static_cast<int>(batch.size()));
    batch.push_back({Write::Kind::put, position_of(name), name, value});
  }
  std::optional<Result<>> answer;
  engine->write(batch, [&](const Result<>& result) { answer = result; });
  executor.advance(20s);
  ASSERT_TRUE(answer && *answer) << sizes();
  EXPECT_GT(engine->health().room.erases, 300 << 10) << sizes();
  restart();
  for (const std::string& name : names) {
    EXPECT_EQ(get(name).value, value);
  }
}

TEST_P(KeptFull, ClosingDoesNotWaitForRoom) {
  options.rationed = true;
  restart();
  medium.behaviour().capacity_bytes = 0;
  const std::string value(200 << 10, 'x');
  const Write large{Write::Kind::put, position_of("large"), "large", value};
  engine->write({&large, 1}, {});
  rest();
  EXPECT_FALSE(call(&Engine::close));
  restart();
  expect_erased_below(0);
}

}  // namespace
}  // namespace fawn::store
