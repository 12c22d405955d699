#pragma once

#include "store/engine/core.hpp"

/// When to compact, and what. Decides; does no I/O.
namespace fawn::store {

enum class Eagerness {
  usual,  ///< Keeps a large store within 1.5 times its live data.
  eager,  ///< The disk is full.
  total   ///< Engine::compact.
};

struct CompactionPlan {
  SegmentPtr victim;  ///< Null if nothing is worth it. May be the active segment.
  double garbage_share = 0;
  /// Writers are making garbage faster than it is reclaimed.
  bool is_behind = false;
};

struct RoomToCompact {
  std::uint64_t bytes = 0;
  std::uint64_t in_active = 0;  ///< The part that lies in the active segment's own file.
};

/// Garbage below this is never worth a compaction by itself.
std::uint64_t garbage_slack(const EngineOptions& options);

/// For a store that has runs. Merges empty its old segments, so it pays to wait for that.
struct Patience {
  double garbage_bytes = 0;
  double live_bytes = 0;  ///< Of the whole store.
  bool is_quiet = false;  ///< No more merges are coming.
};

/// Considers the segments up to number `last` whose useful bytes fit in `room`.
CompactionPlan plan_compaction(const Core& core, const Segment* active, Eagerness eagerness,
                               RoomToCompact room, std::uint32_t last = UINT32_MAX,
                               Patience patience = {});

/// Whether a tombstone in segment `holder` may still hide a record in another.
bool is_tombstone_needed(const Core& core, std::uint32_t holder, Place horizon);

}  // namespace fawn::store
