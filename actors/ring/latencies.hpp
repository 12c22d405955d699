#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <chrono>
#include <cstdint>

namespace fawn::actors {

/// A histogram that costs a few instructions a sample, and that adds up across nodes.
struct Latencies {
  /// Bucket i holds what took less than bound_us(i) and fits no earlier one. The last has no bound.
  static constexpr std::size_t buckets = 22;
  static constexpr std::uint64_t bound_us(std::size_t bucket) { return std::uint64_t{8} << bucket; }

  void add(std::chrono::nanoseconds time) {
    const auto ns = static_cast<std::uint64_t>(time.count());
    ++counts[std::min<std::size_t>(std::bit_width(ns / (1000 * bound_us(0))), buckets - 1)];
    total_ns += ns;
  }

  std::array<std::uint64_t, buckets> counts{};
  std::uint64_t total_ns = 0;
};

}  // namespace fawn::actors
