#include "actors/backend/digests.hpp"

#include <xxhash.h>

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

}  // namespace fawn::actors
