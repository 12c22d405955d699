// The engine against std::map, under seeded operations, crashes and disk faults.

#include <cstdlib>
#include <deque>
#include <random>

#include "tests/store/engine/rig.hpp"

namespace fawn::store {
namespace {

using namespace std::chrono_literals;

struct Item {
  Position position = 0;
  std::string value;
  Attributes attributes;
  bool is_lost = false;
  bool operator==(const Item&) const = default;
};
/// Items are shared between states, which are copied at every write.
using State = std::map<std::string, std::shared_ptr<const Item>>;

enum class Shape { log, runs, two_tiers };

class Model {
public:
  explicit Model(std::uint64_t seed, Shape shape = Shape::log) : rig(seed), random_(seed) {
    rig.options.segment_bytes = std::uint64_t{4096} << below(3) * 2;
    rig.options.sync = below(3) != 0;
    rig.options.direct_reads = below(3) == 0;
    rig.options.open_files_max = below(2) == 0 ? 3 : 100;
    rig.medium.behaviour().latency = below(4) == 0 ? 0us : 100us;
    for (std::uint64_t i = 0, count = 5 + below(120); i < count; ++i) {
      const std::string key = key_of(i) + std::string(below(20) == 0 ? below(700) : 0, 'k');
      // Some keys share a position, as if their hashes collided.
      keys_.emplace_back(key, i % 10 == 1 ? keys_.back().second : position_of(key));
    }
    if (shape == Shape::two_tiers) {
      add_cold_tier();
    } else if (shape == Shape::runs) {
      convert();
    }
    rig.open();
  }

  Rig rig;
  bool is_powered = true;

  /// Flash runs short of bytes in some runs, and of index in the others.
  void add_cold_tier() {
    rig.options.tiering = {.cold_directory = "/cold",
                           .flash_bytes = std::uint64_t{64} << 10 << below(2) * 3,
                           .index_bytes = below(4) == 0 ? 0 : 8U << below(5),
                           .cache_bytes = below(2) * 8192};
  }
  bool is_tiered() const { return rig.options.tiering.flash_bytes != 0; }
  /// Merges come from the size of the log in some runs, and from the index budget in the others.
  void convert() {
    rig.options.conversion = Conversion::at_opening;
    rig.options.segment_bytes = std::min<std::uint64_t>(rig.options.segment_bytes, 16384);
    rig.options.tiering.index_bytes = below(3) == 0 ? 0 : 64U << below(5);
  }

  std::uint64_t below(std::uint64_t bound) { return random_() % bound; }

  void step() {
    const std::uint64_t choice = below(100);
    if (choice < 55) {
      write();
    } else if (choice < 85) {
      get();
    } else if (choice < 87) {
      drop();
    } else if (choice < 90) {
      rig.engine->sync(on_stored(true));
    } else if (choice < 91) {
      rig.engine->checkpoint([](const Result<>&) {});
    } else if (choice < 92) {
      rig.engine->compact([](const Result<>&) {});
    } else if (choice < 95) {
      list_while_writing();
    } else if (choice < 97 && rig.options.conversion != Conversion::never) {
      rig.engine->count(random_arc(), 0, [](const auto&) {});
    }
    if (below(3) != 0) {
      rig.executor.run_until([&] { return !is_powered; },
                             below(200) == 0 ? Duration(1200ms) : Duration(below(1'500'000)));
    }
  }

  /// After a crash the store holds a prefix of the writes, with all that were acknowledged.
  void recover(bool power_was_cut) {
    SCOPED_TRACE(power_was_cut ? "after a power cut" : "after a kill");
    const State found = read_all();
    const std::size_t least = power_was_cut ? synced_ : acknowledged_;
    const auto kept =
        std::find_if(history_.begin() + static_cast<std::ptrdiff_t>(least), history_.end(),
                     [&](const State& each) { return same(each, found); });
    ASSERT_TRUE(kept != history_.end()) << "differs from the last state in" << difference(found);
    history_ = {State(*kept)};
    synced_ = acknowledged_ = 0;
    is_powered = true;
    check_listing();
  }

  void check_everything() {
    const State found = read_all();
    ASSERT_TRUE(same(found, history_.back())) << difference(found);
    check_listing();
    rig.rest();
    if (!is_tiered()) {
      EXPECT_EQ(rig.engine->stats().keys, found.size());
    }
    EXPECT_EQ(rig.engine->stats().queued_bytes, 0u);
  }

  /// Puts an arc's own records back through an intake.
  void take_in_again() {
    const Arc arc = random_arc();
    const std::vector<Extract> extracts = rig.scan(arc, {.bytes = 1 + below(3000)});
    const State whole = history_.back();
    history_.push_back(without(whole, arc));
    const std::unique_ptr<Intake> intake = rig.engine->take_in(arc);
    for (const Extract& extract : extracts) {
      must(rig.add(*intake, extract));
    }
    EXPECT_EQ(intake->stored(), arc.last);
    history_.push_back(whole);
    synced_ = acknowledged_ = history_.size() - 1;
  }

  bool expects_errors = false;

  void write() {
    std::deque<Item> items;
    std::vector<Write> writes;
    for (std::uint64_t count = below(4) == 0 ? 1 + below(12) : 1; count > 0; --count) {
      const auto& [key, position] = keys_[below(3) == 0 ? 2 : below(keys_.size())];
      State next = history_.back();
      writes.push_back(choose_write(key, position, next, items.emplace_back()));
      history_.push_back(std::move(next));
    }
    rig.engine->write(writes, on_stored(rig.options.sync));
  }

private:
  Write choose_write(const std::string& key, Position position, State& state, Item& item) {
    const std::uint64_t choice = below(100);
    const auto current = state.find(key);
    if (choice < 15) {
      state.erase(key);
      return {Write::Kind::erase, position, key};
    }
    if (choice < 22 && current != state.end()) {
      const bool is_stale = choice == 15;
      const Version version = current->second->attributes.version + (is_stale ? 1 : 0);
      if (!is_stale) {
        state.erase(current);
      }
      return {.kind = Write::Kind::forget, .position = position, .attributes = {version}};
    }
    // Versions are even, unique, and in no order.
    item = {position, {}, {below(8) << 36 | (counter_ += 2)}};
    item.is_lost = choice < 30 && current == state.end() && !is_shared(position);
    if (!item.is_lost) {
      item.value.assign(below(30) == 0 ? below(9000) : below(200), below(4) == 0 ? '\0' : 'v');
      item.value += below(10) == 0 ? "" : std::to_string(counter_);
      item.attributes.tag = below(4) == 0 ? random_() : 0;
      item.attributes.flags = below(4) == 0 ? static_cast<std::uint32_t>(random_()) : 0;
      item.attributes.marks = below(4) == 0 ? 0xff : 0;
      item.attributes.expires_ms = below(4) == 0 ? INT64_MAX : 0;
    }
    state[key] = std::make_shared<const Item>(item);
    return item.is_lost ? Write{Write::Kind::lost, position, {}, {}, item.attributes}
                        : Write{Write::Kind::put, position, key, item.value, item.attributes};
  }

  bool is_shared(Position position) const {
    return std::count_if(keys_.begin(), keys_.end(),
                         [&](const auto& key) { return key.second == position; }) > 1;
  }

  Callback<> on_stored(bool is_synced) {
    return [this, is_synced, state = history_.size() - 1](const Result<>& result) {
      EXPECT_TRUE(result || expects_errors) << result.error().message;
      if (result) {
        EXPECT_GE(state, acknowledged_) << "writes finished out of order";
        acknowledged_ = state;
        synced_ = is_synced ? state : synced_;
      }
    };
  }

  Arc random_arc() {
    const Position first = random_();
    return {first, first + std::min(random_() >> below(5), position_max - first)};
  }

  static State without(State state, Arc arc) {
    std::erase_if(state, [&](const auto& entry) { return arc.contains(entry.second->position); });
    return state;
  }

  void drop() {
    const Arc arc = random_arc();
    history_.push_back(without(history_.back(), arc));
    rig.engine->drop(arc, on_stored(rig.options.sync));
  }

  static std::optional<Item> item_of(const Answer& answer, Position position) {
    if (answer.status == Status::miss) {
      return std::nullopt;
    }
    return Item{position, answer.value, answer.attributes, answer.status != Status::hit};
  }

  void get() {
    std::vector<Lookup> lookups;
    for (std::uint64_t count = 1 + below(6); count > 0; --count) {
      const auto& [key, position] = keys_[below(3) == 0 ? 2 : below(keys_.size())];
      lookups.push_back({position, key});
    }
    if (rig.engine->health().failure) {
      return;  // The writes that it has refused are in the history all the same.
    }
    rig.engine->get(lookups, [this, lookups,
                              state = history_.back()](std::span<const Found> found) {
      for (std::size_t i = 0; i < lookups.size(); ++i) {
        const auto expected = state.find(std::string(lookups[i].key));
        const std::optional<Item> item = item_of(Answer::of(found[i]), lookups[i].position);
        EXPECT_TRUE((expected == state.end() ? !item : item == *expected->second) ||
                    (found[i].status == Status::io_error && expects_errors))
            << lookups[i].key.substr(0, 8) << " has status " << static_cast<int>(found[i].status);
      }
    });
  }

  static std::vector<Entry> entries_of(const State& state, Arc arc) {
    std::vector<Entry> entries;
    for (const auto& [key, item] : state) {
      if (arc.contains(item->position)) {
        entries.push_back({item->position, item->attributes.version});
      }
    }
    std::sort(entries.begin(), entries.end());
    return entries;
  }

  void list_while_writing() {
    const Arc arc = below(2) == 0 ? Arc{} : random_arc();
    rig.engine->list(arc, [this, arc, first = history_.size() - 1](const auto& listed) {
      if (rig.engine->health().failure || (!listed && expects_errors)) {
        return;
      }
      ASSERT_TRUE(listed) << listed.error().message;
      std::map<Entry, std::size_t> states_with;
      for (std::size_t state = first; state < history_.size(); ++state) {
        for (const Entry& entry : entries_of(history_[state], arc)) {
          ++states_with[entry];
        }
      }
      for (const Entry& entry : *listed) {
        EXPECT_EQ(states_with.erase(entry), 1u) << "listed a record that was not current";
      }
      for (const auto& [entry, count] : states_with) {
        EXPECT_LT(count, history_.size() - first) << "missed a record that never changed";
      }
    });
  }

  void check_listing() {
    const std::vector<Entry> listed = rig.list();
    ASSERT_EQ(listed, entries_of(history_.back(), {}));
    const std::vector<Answer> fetched = rig.fetch(listed);
    for (std::size_t i = 0; i < listed.size(); ++i) {
      EXPECT_EQ(fetched[i].attributes.version, listed[i].version);
      if (fetched[i].status == Status::hit) {
        EXPECT_EQ(fetched[i].value, history_.back().at(fetched[i].key)->value);
      }
    }
    const Arc arc = below(2) == 0 ? Arc{} : random_arc();
    const std::vector<Entry> expected = entries_of(history_.back(), arc);
    EXPECT_EQ(entries_in(rig.scan(arc, {1 + below(5000), 1 + below(30)})), expected);
    EXPECT_EQ(rig.count(arc), expected.size());
    std::vector<Position> positions;
    for (const auto& key : keys_) {
      positions.push_back(key.second);
    }
    std::ranges::sort(positions);
    positions.erase(std::unique(positions.begin(), positions.end()), positions.end());
    std::vector<Extract> looks;
    while (!positions.empty()) {
      looks.push_back(must(rig.call<Extract>(&Engine::look, positions, below(5000))));
      std::erase_if(positions, [&](Position each) { return each <= looks.back().last; });
    }
    EXPECT_EQ(entries_in(looks), listed);
  }

  std::vector<Entry> entries_in(const std::vector<Extract>& extracts) const {
    std::vector<Entry> entries;
    for (const Extract& extract : extracts) {
      ExtractReader reader(extract.records, {0, extract.last});
      while (const std::optional<Write> write = reader.next()) {
        entries.push_back({write->position, write->attributes.version});
        if (write->kind == Write::Kind::put) {
          const Item item{write->position, std::string(write->value), write->attributes};
          EXPECT_TRUE(item == *history_.back().at(std::string(write->key)));
        }
      }
      EXPECT_TRUE(reader.is_whole());
    }
    std::ranges::sort(entries);
    return entries;
  }

  State read_all() {
    State state;
    for (const auto& [key, position] : keys_) {
      if (std::optional<Item> item = item_of(rig.get(Lookup{position, key}), position)) {
        state[key] = std::make_shared<const Item>(std::move(*item));
      }
    }
    return state;
  }

  static bool same(const State& left, const State& right) {
    return std::equal(left.begin(), left.end(), right.begin(), right.end(),
                      [](const auto& one, const auto& other) {
                        return one.first == other.first && *one.second == *other.second;
                      });
  }

  std::string difference(const State& found) const {
    std::string text;
    const auto version_in = [](const State& state, const std::string& key) {
      return state.contains(key) ? state.at(key)->attributes.version : 0;
    };
    for (const auto& key : keys_) {
      const Version got = version_in(found, key.first);
      if (const Version wanted = version_in(history_.back(), key.first); got != wanted) {
        text += " " + key.first.substr(0, 8) + "=" + std::to_string(got) + " (not " +
                std::to_string(wanted) + ")";
      }
    }
    return text;
  }

  std::mt19937_64 random_;
  std::vector<std::pair<std::string, Position>> keys_;
  std::vector<State> history_{State{}};
  std::size_t acknowledged_ = 0;
  std::size_t synced_ = 0;
  Version counter_ = 0;
};

/// FAWN_SEEDS widens a sweep.
std::uint64_t seeds(std::uint64_t usual) {
  const char* const text = std::getenv("FAWN_SEEDS");
  return text != nullptr ? std::strtoull(text, nullptr, 10) : usual;
}

void crash_and_recover(Model& model) {
  Rig& rig = model.rig;
  const bool cuts_power = model.below(3) != 0;
  cuts_power ? rig.cut_power() : rig.kill();
  // The disk may still be failing at the first attempts to open.
  for (int attempt = 0; attempt < 2 && model.expects_errors; ++attempt) {
    rig.medium.behaviour().write_errors = rig.medium.behaviour().sync_errors = 0.2;
    const Result<> opened = rig.try_open();
    EXPECT_TRUE(opened || opened.error().code == ErrorCode::io) << opened.error().message;
    cuts_power ? rig.cut_power() : rig.kill();
  }
  rig.medium.behaviour() = {.latency = rig.medium.behaviour().latency};
  // Recovery is itself interrupted, and may be followed by a change of mode.
  while (cuts_power && model.below(3) == 0) {
    rig.medium.cut_power_after(model.below(12));
    Engine::open(rig.executor, *rig.disk, rig.options, [](const auto&) {});
    rig.executor.advance(100ms);
    rig.medium.cancel_power_cut();
    rig.cut_power();
  }
  rig.options.direct_reads ^= model.below(8) == 0;
  for (const std::string& path : rig.files(model.below(3) == 0 ? "checkpoint" : "no file")) {
    rig.medium.remove_file(path);
  }
  rig.open();
  model.recover(cuts_power);
  for (const Finding& finding : rig.engine->findings()) {
    EXPECT_LE(finding.kind, Finding::Kind::rebuildable) << finding.file << " " << finding.offset;
  }
}

/// Yields what was done in all.
EngineStats run_through_crashes(Shape shape) {
  using testing::Test;
  EngineStats total;
  for (std::uint64_t seed = 1; seed <= seeds(100) && !Test::HasFailure(); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    // Some stores get their runs or their second tier after a crash, and some go from one to the
    // other.
    const bool starts_with_runs = shape == Shape::two_tiers && seed % 8 == 0;
    Model model(seed, starts_with_runs ? Shape::runs : seed % 4 == 0 ? Shape::log : shape);
    for (int life = 0; life < 6 && !Test::HasFailure(); ++life) {
      model.expects_errors = model.below(4) == 0;
      if (model.expects_errors) {
        sim::DiskBehaviour& behaviour = model.rig.medium.behaviour();
        behaviour.read_errors = 0.02;
        behaviour.write_errors = model.below(2) == 0 ? 0.002 : 0.05;
        behaviour.sync_errors = 0.01;
      }
      for (std::uint64_t steps = model.below(300); steps > 0; --steps) {
        model.step();
      }
      total.compactions += model.rig.engine->stats().compactions;
      total.checkpoints += model.rig.engine->stats().checkpoints;
      total.merges += model.rig.engine->stats().merges;
      total.destaged += model.rig.engine->stats().destaged;
      total.promoted += model.rig.engine->stats().promoted;
      if (!model.expects_errors && model.below(4) == 0) {
        model.check_everything();
      }
      if (!model.expects_errors && model.below(4) == 0) {
        model.take_in_again();
      }
      if (shape == Shape::two_tiers && life == 1) {
        model.add_cold_tier();
      } else if (shape == Shape::runs && life == 1) {
        model.convert();
      }
      crash_and_recover(model);
    }
  }
  return total;
}

TEST(Model, AgreesWithAMapThroughCrashesAndDiskErrors) {
  const EngineStats total = run_through_crashes(Shape::log);
  EXPECT_GT(total.compactions, 500u);
  EXPECT_GT(total.checkpoints, 200u);
}

TEST(Model, RunsAgreeWithAMapThroughCrashesAndDiskErrors) {
  const EngineStats total = run_through_crashes(Shape::runs);
  EXPECT_GT(total.merges, 2000u);
  EXPECT_GT(total.compactions, 500u);
}

TEST(Model, TwoTiersAgreeWithAMapThroughCrashesAndDiskErrors) {
  const EngineStats total = run_through_crashes(Shape::two_tiers);
  EXPECT_GT(total.destaged, 5000u);
  EXPECT_GT(total.promoted, 1000u);
}

/// Cuts the power at each step of `work` in turn, while writes go on.
void cut_power_at_every_step(void (Engine::*work)(Callback<>), Shape shape = Shape::log) {
  std::uint64_t cuts = 0;
  for (std::uint64_t seed = 1; seed <= seeds(60) / 20; ++seed) {
    for (std::uint64_t step = 0; !testing::Test::HasFailure(); ++step, ++cuts) {
      SCOPED_TRACE("seed " + std::to_string(seed) + ", step " + std::to_string(step));
      Model model(seed, shape);
      for (int i = 0; i < 40; ++i) {
        model.write();
      }
      must(model.rig.call(&Engine::sync));
      bool is_done = false;
      model.rig.medium.cut_power_after(step, [&] { model.is_powered = false; });
      (*model.rig.engine.*work)([&](const Result<>& result) { is_done = result.ok(); });
      while (model.is_powered && !is_done) {
        model.write();
        model.rig.executor.run_until([&] { return !model.is_powered || is_done; }, 2ms);
      }
      model.rig.medium.cancel_power_cut();
      model.rig.restart();
      model.recover(true);
      if (is_done) {
        break;
      }
    }
  }
  EXPECT_GT(cuts, 20u);
}

TEST(Model, CompactionSurvivesAPowerCutAtEveryStep) {
  cut_power_at_every_step(&Engine::compact);
}

TEST(Model, RecyclingSurvivesAPowerCutAtEveryStep) {
  cut_power_at_every_step(&Engine::compact, Shape::two_tiers);
}

TEST(Model, MergingSurvivesAPowerCutAtEveryStep) {
  cut_power_at_every_step(&Engine::compact, Shape::runs);
}

TEST(Model, CheckpointSurvivesAPowerCutAtEveryStep) {
  cut_power_at_every_step(&Engine::checkpoint);
}

}  // namespace
}  // namespace fawn::store
