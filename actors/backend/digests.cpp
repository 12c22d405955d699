#include "actors/backend/digests.hpp"

#include <xxhash.h>

#include <algorithm>
#include <numeric>

namespace fawn::actors {

Leaves::Leaves(const Arc& slice, std::span<const store::Entry> entries, std::size_t count)
    : entries_(entries), starts_(std::max<std::size_t>(count, 1) + 1) {
  const __uint128_t width = __uint128_t{slice.last - slice.first} + 1;
  for (const store::Entry& entry : entries) {
    ++starts_[1 +
              static_cast<std::size_t>(__uint128_t{entry.position - slice.first} * size() / width)];
  }
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
}

std::size_t Leaves::count_for(std::size_t entries) {
  constexpr std::size_t entries_a_leaf = 16;
  return (entries + entries_a_leaf - 1) / entries_a_leaf;
}

std::uint64_t Leaves::digest(std::size_t leaf) const {
  const auto entries = (*this)[leaf];
  return XXH3_64bits(entries.data(), entries.size_bytes());
}

Position slice_width(std::uint64_t keys, double share, std::uint64_t entries) {
  // A listing visits every segment, so a large store is cut into no more slices than this.
  constexpr std::uint64_t slices_max = 16384;
  entries = std::max(entries, keys / slices_max);
  if (keys <= entries) {
    return store::position_max;
  }
  return static_cast<Position>(0x1p63 * std::min(share, 1.0) * static_cast<double>(entries) /
                               static_cast<double>(keys)) *
         2;
}

}  // namespace fawn::actors
