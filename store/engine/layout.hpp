#pragma once

#include "store/log/directory.hpp"
#include "store/log/manifest.hpp"

namespace fawn::store {

/// How a store's files are written: what its manifest on disk says, and what its disk asks for.
class Layout {
public:
  void adopt(const Manifest& manifest) {
    salt_ = manifest.salt;
    format_ = manifest.format;
    has_cold_tier_ = has_cold_tier_ || manifest.has_cold_tier;
  }
  void add_cold_tier() { has_cold_tier_ = true; }
  void set_alignment(std::uint32_t alignment) { alignment_ = alignment; }

  std::uint64_t salt() const { return salt_; }
  std::uint32_t format() const { return format_; }
  bool has_cold_tier() const { return has_cold_tier_; }
  /// Records leave the log for runs.
  bool merges() const { return format_ > 1 && !has_cold_tier_; }
  /// Of I/O on segments and runs.
  std::uint32_t alignment() const { return alignment_; }

  std::uint64_t seed_at(Place place) const { return record_seed(salt_, place); }
  FileHeader header_of(FileName name) const { return {name.kind, name.number, salt_}; }

private:
  std::uint64_t salt_ = 0;
  std::uint32_t format_ = 1;
  std::uint32_t alignment_ = 1;
  bool has_cold_tier_ = false;
};

}  // namespace fawn::store
