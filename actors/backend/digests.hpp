#pragma once

#include <span>
#include <vector>

#include "actors/ring/ids.hpp"
#include "store/engine.hpp"

namespace fawn::actors {

/// A sorted listing of a slice of the ring, cut into leaves of equal width. Two replicas exchange
/// a digest a leaf, and then the entries of only those leaves that differ.
class Leaves {
public:
  Leaves(const Arc& slice, std::span<const store::Entry> entries, std::size_t count);

  /// The count that suits a listing of this many entries.
  static std::size_t count_for(std::size_t entries);

  std::size_t size() const { return starts_.size() - 1; }
  std::span<const store::Entry> operator[](std::size_t leaf) const {
    return entries_.subspan(starts_[leaf], starts_[leaf + 1] - starts_[leaf]);
  }
  std::uint64_t digest(std::size_t leaf) const;

private:
  std::span<const store::Entry> entries_;
  std::vector<std::size_t> starts_;
};

/// The width of a slice with about `entries` records, in a store whose keys lie on `share` of the
/// ring.
Position slice_width(std::uint64_t keys, double share, std::uint64_t entries);

}  // namespace fawn::actors
