#pragma once

#include "actors/frontend/recency.hpp"
#include "actors/ring/fill.hpp"

namespace fawn::actors {

/// The hand of a CLOCK: it goes round one range, and chooses the keys to evict.
class Hand {
public:
  struct Choice {
    std::vector<std::string> victims;
    bool needs_more = false;  ///< The page ended before the excess was made up.
  };

  explicit Hand(Arc range) : range_(range), next_(range.first) {}

  /// Where the next page must start and may end.
  Arc ahead() const { return {next_, range_.last}; }
  /// Moves over as much of the page as it takes to make up the excess. The last victim may be more
  /// than is needed, so `luck`, drawn from 0 to 1, makes the amount right on average.
  Choice choose(Candidates page, const Recency& recency, const Pressure& pressure, double luck);

private:
  Heat hottest_victim() const;

  Arc range_;
  Position next_;
  unsigned passed_ = 0;  ///< Keys since the last victim.
};

}  // namespace fawn::actors
