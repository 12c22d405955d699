#pragma once

#include "tests/store/engine/rig.hpp"

namespace fawn::store {

/// A Rig whose flash holds some 300 of its records.
class TieredRig : public Rig {
public:
  explicit TieredRig(std::uint64_t seed = 1) : Rig(seed) {
    options.tiering = {.cold_directory = "/cold", .flash_bytes = 128 << 10, .cache_bytes = 0};
  }

  static std::string value_of(int number) { return std::to_string(number) + std::string(200, 'v'); }

  void fill(int first, int end) {
    for (int i = first; i < end; ++i) {
      put(key_of(i), value_of(i), {.version = static_cast<Version>(i) + 100});
    }
  }
  /// Writes enough new keys that all earlier ones leave flash, unless they are read.
  void push_out() {
    fill(next_filler_, next_filler_ + 500);
    next_filler_ += 500;
  }
  /// How many of the keys from `first` have their value.
  int count_intact(int first, int end) {
    int count = 0;
    for (int i = first; i < end; ++i) {
      count += get(key_of(i)).value == value_of(i) ? 1 : 0;
    }
    return count;
  }
  EngineStats stats() const { return engine->stats(); }
  std::uint64_t bytes_under(std::string_view directory) const {
    std::uint64_t bytes = 0;
    for (const auto& [path, contents] : image()) {
      bytes += path.starts_with(directory) ? contents.size() : 0;
    }
    return bytes;
  }

private:
  int next_filler_ = 1'000'000;
};

}  // namespace fawn::store
