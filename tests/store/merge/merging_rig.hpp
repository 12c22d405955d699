#pragma once

#include "tests/store/engine/rig.hpp"

namespace fawn::store {

/// A store of format 2, whose keys are key_of(0), key_of(1) and so on.
class MergingRig : public Rig {
public:
  MergingRig() {
    options.conversion = Conversion::at_opening;
    options.segment_bytes = 32 << 10;
    options.warn = [this](std::string_view line) { warnings.emplace_back(line); };
  }

  std::vector<std::string> warnings;
  std::size_t value_bytes = 100;

  std::string value_of(std::uint64_t number, Version version = 1) const {
    std::string value = std::to_string(number) + "@" + std::to_string(version);
    value.resize(value_bytes, static_cast<char>('a' + number % 26));
    return value;
  }

  Result<> try_put_all(std::span<const std::uint64_t> numbers, Attributes attributes) {
    std::vector<std::pair<std::string, std::string>> items;
    std::vector<Write> writes;
    items.reserve(numbers.size());
    for (const std::uint64_t number : numbers) {
      const auto& [key, value] =
          items.emplace_back(key_of(number), value_of(number, attributes.version));
      writes.push_back({Write::Kind::put, position_of(key), key, value, attributes});
    }
    return call<void>(&Engine::write, std::span<const Write>(writes));
  }

  void load(std::uint64_t first, std::uint64_t end, Attributes attributes = {.version = 1}) {
    for (std::vector<std::uint64_t> batch; first < end; batch.clear()) {
      for (; first < end && batch.size() < 16; ++first) {
        batch.push_back(first);
      }
      must(try_put_all(batch, attributes));
    }
  }

  /// Leaves every record in a run.
  void merge_all() {
    rest();
    must(call(&Engine::compact));
    ASSERT_GT(stats().runs, 0U);
  }

  void expect_values(std::uint64_t first, std::uint64_t end, Version version = 1) {
    for (std::uint64_t number = first; number < end; ++number) {
      ASSERT_EQ(get(key_of(number)).value, value_of(number, version)) << number;
    }
  }

  EngineStats stats() const { return engine->stats(); }

  bool has_finding(Finding::Kind kind) const {
    return std::ranges::count(engine->findings(), kind, &Finding::kind) > 0;
  }

  /// Starts again from the files of image(), and does not open the store.
  void put_back(const std::map<std::string, std::string>& files) {
    engine = nullptr;
    medium.wipe();
    kill();
    for (const auto& [path, bytes] : files) {
      medium.write_file(path, bytes);
    }
  }
};

}  // namespace fawn::store
