#pragma once

#include <algorithm>
#include <vector>

#include "store/position.hpp"

namespace fawn::store {

/// Keeps the first positions of an arc, which come in any order. Past the limit, the arc shrinks.
class FirstPositions {
public:
  FirstPositions(Arc arc, std::size_t limit) : arc_(arc), limit_(std::max<std::size_t>(limit, 1)) {}

  Arc arc() const { return arc_; }

  void add(Position position) {
    if (arc_.contains(position)) {
      positions_.push_back(position);
      if (positions_.size() / 2 > limit_) {
        trim();
      }
    }
  }

  /// Sorted, and without repeats. The arc may shrink once more.
  std::vector<Position> take() {
    trim();
    return std::move(positions_);
  }

private:
  void trim() {
    std::ranges::sort(positions_);
    positions_.erase(std::unique(positions_.begin(), positions_.end()), positions_.end());
    if (positions_.size() > limit_) {
      arc_.last = positions_[limit_] - 1;
      positions_.resize(limit_);
    }
  }

  Arc arc_;
  std::size_t limit_;
  std::vector<Position> positions_;
};

}  // namespace fawn::store
