#pragma once

#include "actors/backend/arc_set.hpp"
#include "actors/ring/survey.hpp"
#include "actors/ring/view.hpp"

namespace fawn::actors {

/// Tells how fast a back-end is copying, and how much it has yet to copy. It takes the arcs that
/// are left to hold as many bytes for their width as those that it has been over.
class CopyProgress {
public:
  void on_covered(const Arc& arc) { covered_.add(arc); }
  /// At each tick. Sets the rate and the bytes left in `traffic`.
  void update(const View& view, NodeId self, store::Instant now, Traffic& traffic);

private:
  struct Reading {
    store::Instant at{};
    std::uint64_t copied_bytes = 0;
  };

  ArcSet covered_;
  Reading began_;   ///< When it was last at rest.
  Reading recent_;  ///< When the rate was last measured.
};

}  // namespace fawn::actors
