#pragma once

#include <cmath>
#include <cstdint>
#include <initializer_list>

#include "store/io/executor.hpp"

namespace fawn::sim {

using store::Duration;

/// One step of SplitMix64: a bijection whose every output bit depends on every input bit.
constexpr std::uint64_t mix(std::uint64_t bits) {
  bits += 0x9e3779b97f4a7c15;
  bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
  return bits ^ (bits >> 31);
}

/// Seeded draws. The standard distributions are avoided, because libraries differ in them.
class Random {
public:
  explicit Random(std::uint64_t seed) : state_(mix(seed)) {}

  std::uint64_t next() { return mix(state_++); }
  /// From 0 up to, but not including, 1.
  double fraction() { return static_cast<double>(next() >> 11) / 0x1p53; }
  bool chance(double probability) { return probability > 0 && fraction() < probability; }
  std::uint64_t below(std::uint64_t bound) { return bound == 0 ? 0 : next() % bound; }

  /// Both ends are included.
  unsigned between(unsigned least, unsigned most) { return least + below(most - least + 1); }
  Duration up_to(Duration most) { return Duration(below(most.count() + 1)); }
  /// Each order of magnitude between the two is as likely as any other.
  Duration spread(Duration least, Duration most) {
    const double ratio = static_cast<double>(most.count()) / static_cast<double>(least.count());
    return std::chrono::duration_cast<Duration>(least * std::pow(ratio, fraction()));
  }

  template <class Items>
  const auto& pick(const Items& items) {
    return items[below(items.size())];
  }
  template <class Item>
  Item one_of(std::initializer_list<Item> items) {
    return items.begin()[below(items.size())];
  }

private:
  std::uint64_t state_;
};

}  // namespace fawn::sim
