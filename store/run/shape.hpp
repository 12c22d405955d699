#pragma once

#include "store/log/record.hpp"
#include "store/run/parity.hpp"

namespace fawn::store {

/// Where the parts of a run's file lie. It is kept outside the body, so that damage to any part of
/// the body can be mended.
struct RunShape {
  static constexpr std::size_t trailer_bytes = block_head_bytes + 44;

  std::uint32_t number = 0;  ///< 0 for no run.
  std::uint32_t fences_at = 0;
  std::uint32_t filter_at = 0;
  std::uint32_t body_bytes = 0;
  std::uint32_t page_bytes = 0;
  bool operator==(const RunShape&) const = default;

  bool is_possible() const {
    return number != 0 && (page_bytes == 512 || page_bytes == 4096) &&
           FileHeader::bytes < fences_at && fences_at < filter_at && filter_at < body_bytes &&
           body_bytes % page_bytes == 0;
  }
  std::uint64_t trailer_at() const {
    return body_bytes + guard_bytes(body_bytes / page_bytes, page_bytes);
  }
  std::uint64_t file_bytes() const { return trailer_at() + trailer_bytes; }
};

/// A partition as the manifest lists it.
struct ListedPartition {
  Arc arc;
  Place cut = 0;
  RunShape run;
  bool operator==(const ListedPartition&) const = default;
};

}  // namespace fawn::store
