#pragma once

#include <algorithm>

/// What the store takes under steady overwrites, as measured in docs/performance.md.
namespace fawn::tools::planning {

/// Of disk for each byte of keys and values.
inline constexpr double disk_ratio = 1.75;

// With the default budget.
inline constexpr double default_ram_bytes_per_key = 3.75;
inline constexpr double default_write_amplification = 3.1;
// With the smallest --index-size that is worth having.
inline constexpr double least_ram_bytes_per_key = 0.7;
inline constexpr double most_write_amplification = 9.4;

/// The runs' part of the RAM, which no merge can save.
inline constexpr double fence_bytes_per_key = 0.13;

/// The rest of the RAM sets how many writes a merge can gather, and what merges write is in inverse
/// proportion to that. This is such a curve, through those two points.
constexpr double write_amplification_at(double ram_bytes_per_key) {
  const auto merges = [](double ram) { return 1 / (ram - fence_bytes_per_key); };
  const double ram =
      std::clamp(ram_bytes_per_key, least_ram_bytes_per_key, default_ram_bytes_per_key);
  const double leanness = (merges(ram) - merges(default_ram_bytes_per_key)) /
                          (merges(least_ram_bytes_per_key) - merges(default_ram_bytes_per_key));
  return default_write_amplification +
         leanness * (most_write_amplification - default_write_amplification);
}

}  // namespace fawn::tools::planning
