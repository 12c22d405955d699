#include "store/engine/garbage.hpp"

#include <algorithm>

namespace fawn::store {
namespace {

// As shares of the useful bytes. Heads, summaries, the checkpoint and the reserve take the rest of
// the half that a store may use beyond its keys and values.
constexpr double garbage_to_start = 0.12;
constexpr double garbage_to_push_back = 0.15;
constexpr double tombstones_to_start = 0.1;
/// A segment with this much garbage goes at once, since that costs next to nothing. So does one
/// with the second share, once the store is quiet.
constexpr double share_of_spent = 0.97;
constexpr double share_when_quiet = 0.5;

/// Holding garbage to 12% rewrites each record several times, which a few megabytes of disk are
/// not worth. So a small store is treated as if it had this many useful bytes, unless it has a
/// budget of flash to keep.
double useful_bytes_min(const Core& core) {
  const std::uint64_t bytes = std::min<std::uint64_t>(4 * core.options.segment_bytes, 256 << 20);
  return core.layout.has_cold_tier() || core.options.tiering.flash_bytes != 0
             ? 0
             : static_cast<double>(bytes);
}

/// Assumes that expiries are spread evenly between the segment's first and last.
double expired_share(const SegmentContents& contents, std::int64_t cutoff_ms) {
  if (contents.expiring_bytes == 0 || cutoff_ms < contents.expires_min_ms) {
    return 0;
  }
  const auto first = static_cast<double>(contents.expires_min_ms);
  const double passed = cutoff_ms >= contents.expires_max_ms
                            ? 1
                            : (static_cast<double>(cutoff_ms) - first) /
                                  (static_cast<double>(contents.expires_max_ms) - first + 1);
  return passed * static_cast<double>(contents.expiring_bytes) /
         static_cast<double>(std::max(contents.item_bytes, contents.expiring_bytes));
}

double file_bytes_of(const Segment& segment) {
  return static_cast<double>(segment.bytes) + segment.unused_bytes;
}

struct Worth {
  double items = 0;
  double tombstones = 0;
  double garbage = 0;
};

Worth worth_of(const Core& core, const Segment& segment, std::int64_t cutoff_ms) {
  const SegmentContents& contents = segment.contents;
  Worth worth;
  if (contents.version_max >= core.horizons.floor()) {
    worth.items =
        static_cast<double>(segment.live_bytes) * (1 - expired_share(contents, cutoff_ms));
  }
  // Markers count among the live bytes, and do not lapse.
  const std::uint64_t markers =
      core.layout.format() > 1 ? std::min(segment.live_bytes, contents.tombstone_bytes) : 0;
  worth.items = std::max(worth.items, static_cast<double>(markers));
  if (is_tombstone_needed(core, segment.number, contents.horizon_max)) {
    worth.tombstones = static_cast<double>(contents.tombstone_bytes - markers);
  }
  worth.garbage = std::max(file_bytes_of(segment) - worth.items - worth.tombstones, 0.0);
  return worth;
}

}  // namespace

std::uint64_t garbage_slack(const EngineOptions& options) {
  return std::min<std::uint64_t>(2 * options.segment_bytes, 4 << 20);
}

bool is_tombstone_needed(const Core& core, std::uint32_t holder, Place horizon) {
  const std::uint32_t oldest = core.segments.all().begin()->first;
  return oldest != holder && oldest <= segment_of(horizon);
}

CompactionPlan plan_compaction(const Core& core, const Segment* active, Eagerness eagerness,
                               RoomToCompact room, std::uint32_t last, Patience patience) {
  const auto slack = static_cast<double>(garbage_slack(core.options));
  const std::int64_t cutoff_ms = core.horizons.expiry_cutoff_ms();
  const Instant now = core.executor.now();
  // Even a segment just compacted has some filler, so a lower bar could compact for ever. The
  // bound on segment numbers is what ends a total compaction.
  const double share_min = eagerness == Eagerness::total ? 0.01 : 0.09;
  const double active_garbage_min = eagerness == Eagerness::usual   ? slack / 2
                                    : eagerness == Eagerness::eager ? slack / 8
                                                                    : 0;
  CompactionPlan plan{.garbage_share = share_min};
  CompactionPlan unkept = plan;  // The best that Engine::keep_log() has not asked for.
  CompactionPlan oldest;
  Worth total;
  for (const auto& [number, segment] : core.segments.all()) {
    const Worth worth = worth_of(core, *segment, cutoff_ms);
    total = {total.items + worth.items, total.tombstones + worth.tombstones,
             total.garbage + worth.garbage};
    const bool is_active = segment.get() == active;
    const std::uint64_t fitting =
        room.bytes - (is_active ? std::min(room.bytes, room.in_active) : 0);
    if (number > last || segment->shunned_until > now ||
        worth.items + worth.tombstones > static_cast<double>(fitting) ||
        (is_active && room.in_active > 0 && fitting == 0) ||
        (is_active && (worth.garbage < active_garbage_min || segment->runs->size() == 0))) {
      continue;
    }
    const double share = segment->bytes == 0 ? 1 : worth.garbage / file_bytes_of(*segment);
    if (share > plan.garbage_share) {
      plan = {segment, share};
    }
    if (share > unkept.garbage_share && number < segment_of(core.horizons.kept_from()) &&
        !is_active) {
      unkept = {segment, share};
    }
    if (number == core.segments.all().begin()->first && !is_active) {
      oldest = {segment, share};
    }
  }
  // Tombstones go only once every older segment has.
  const bool is_usual = eagerness == Eagerness::usual;
  const double items = is_usual ? std::max(total.items, patience.live_bytes) : total.items;
  const double tombstones_max = eagerness == Eagerness::total
                                    ? total.items * share_min
                                    : std::max(items * tombstones_to_start, slack);
  const double useful = std::max(total.items, useful_bytes_min(core));
  const double start = std::max({useful * garbage_to_start, slack, patience.garbage_bytes});
  const double push_back =
      std::max({useful * garbage_to_push_back, 2 * slack, 1.1 * patience.garbage_bytes});
  const bool has_garbage = plan.victim && (!is_usual || total.garbage > start);
  if (total.tombstones > tombstones_max && oldest.victim &&
      (!has_garbage || total.tombstones > total.garbage || eagerness == Eagerness::total)) {
    plan = oldest;
  } else if (!has_garbage) {
    const double share = patience.is_quiet ? share_when_quiet : share_of_spent;
    return core.counters.merges + core.partitions.totals().runs > 0 && unkept.garbage_share >= share
               ? unkept
               : CompactionPlan();
  } else if (is_usual && core.horizons.kept_from() != UINT64_MAX &&
             total.garbage < (start + push_back) / 2) {
    plan = unkept.garbage_share >= plan.garbage_share * 0.9 ? unkept : CompactionPlan();
  }
  plan.is_behind = plan.victim && total.garbage > push_back;
  return plan;
}

}  // namespace fawn::store
