#pragma once

#include <string>
#include <vector>

#include "store/log/directory.hpp"
#include "store/run/shape.hpp"

namespace fawn::store {

/// Says which segments must exist, so that a missing file is not mistaken for a compacted one.
struct Manifest {
  std::uint64_t salt = 0;
  bool incomplete = false;
  /// The log before this place was on stable storage.
  Place confirmed = 0;
  /// The segments up to that of `confirmed`, ascending. Later ones follow without a gap.
  std::vector<std::uint32_t> segments;
  bool has_cold_tier = false;  ///< Records may have left the log for it.
  std::uint32_t format = 1;
  std::vector<ListedPartition> partitions{1};  ///< From format 2 on. They cover the ring.
  bool operator==(const Manifest&) const = default;

  /// Two copies, because nothing else can be read without one.
  std::string encode() const;
  /// ErrorCode::damaged or ErrorCode::newer_format otherwise.
  static Result<Manifest> decode(std::string_view file, const std::string& path);
};

/// The outcome may be either manifest if it fails.
Job<> save_manifest(const Directory& directory, const Manifest& manifest);

}  // namespace fawn::store
