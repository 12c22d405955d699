#include "actors/ring/fill.hpp"

#include <algorithm>
#include <limits>
#include <utility>

namespace fawn::actors {

void Capacity::observe(std::uint64_t live_bytes, bool is_full, store::Instant now) {
  // Deletes take a while to free space, and a store is often full for a moment during a merge.
  constexpr std::chrono::seconds step{1};
  if (std::exchange(was_full_, is_full) != is_full) {
    since_ = now;
  }
  if (now - since_ < step) {
    return;
  }
  since_ = now;
  if (is_full) {
    const auto holding =
        static_cast<std::uint64_t>(static_cast<double>(live_bytes) / eviction_mark);
    bytes_ = std::max(std::min(bytes_, holding) / 20 * 19, flash_bytes_ / 2);
  } else {
    bytes_ = std::min(bytes_ + flash_bytes_ / 200, flash_bytes_);
  }
}

void Capacity::resize(std::uint64_t flash_bytes) {
  if (flash_bytes_ != 0) {
    bytes_ = static_cast<std::uint64_t>(__uint128_t{bytes_} * flash_bytes / flash_bytes_);
    flash_bytes_ = flash_bytes;
  }
}

Pressure pressure_on(double share, std::span<const Fill> fills) {
  // Of the whole ring. Copies that are under way add to a back-end's figures, so the least is best.
  constexpr double unknown = std::numeric_limits<double>::infinity();
  double ring_bytes = unknown;
  double ring_keys = unknown;
  for (const Fill& fill : fills) {
    if (fill.served_share > 0) {
      ring_bytes = std::min(ring_bytes, static_cast<double>(fill.live_bytes) / fill.served_share);
      ring_keys = std::min(ring_keys, static_cast<double>(fill.keys) / fill.served_share);
    }
  }
  Pressure pressure;
  for (const Fill& fill : fills) {
    if (fill.capacity_bytes == 0 || !(fill.kept_share > 0) || ring_bytes == unknown) {
      continue;
    }
    // One that copies is judged by what it will hold. No delete reaches a pre-copy, so evicting by
    // what it holds now could go on until nothing was left.
    const bool is_copying = fill.served_share < fill.kept_share * (1 - 1e-9);
    const double bytes =
        is_copying ? ring_bytes * fill.kept_share : static_cast<double>(fill.live_bytes);
    const auto capacity = static_cast<double>(fill.capacity_bytes);
    if (bytes > eviction_mark * capacity) {
      // It aims a little lower, or the last few bytes would take for ever.
      pressure.excess = std::max(pressure.excess, 1 - 0.995 * eviction_mark * capacity / bytes);
    }
    pressure.room_bytes =
        std::min(pressure.room_bytes, (writing_mark * capacity - bytes) * share / fill.kept_share);
    pressure.keys = ring_keys * share;
  }
  return pressure;
}

}  // namespace fawn::actors
