#include "store/engine/arcs.hpp"

#include <algorithm>

#include "store/engine/summaries.hpp"

namespace fawn::store {
namespace {

constexpr std::size_t segments_at_once = 8;

/// Calls `visit(entry, address)` for each record of a segment within `arc` that is in the index.
template <class Visit>
Job<> visit_indexed(Core& core, SegmentPtr segment, Arc arc, Visit visit) {
  SummaryCursor cursor(core, segment, arc);
  while (!cursor.is_done() && segment->live_records > 0) {
    FAWN_TRY(co_await cursor.advance());
    const std::vector<SummaryEntry>& entries = cursor.entries();
    for (std::size_t i = 0; i < entries.size(); ++i) {
      core.index.prefetch(i, entries.size(), [&](std::size_t at) { return entries[at].position; });
      const SummaryEntry& entry = entries[i];
      const std::optional<Address> address =
          core.address_of(*segment, entry.offset, entry.position);
      if (address) {
        visit(entry, *address);
      }
    }
    if (!cursor.is_done()) {
      co_await pause(core.executor);
    }
  }
  co_return {};
}

Job<> list_segment(Core& core, const SegmentPtr& segment, Arc arc, std::vector<Entry>& out) {
  return visit_indexed(core, segment, arc,
                       [&core, &out, number = segment->number, cutoff_ms = core.expiry_cutoff_ms()](
                           const SummaryEntry& entry, Address) {
                         if (is_item(entry.kind()) &&
                             !core.is_dropped(entry.position, place_at(number, entry.offset)) &&
                             !core.has_lapsed(entry.version, entry.expires_ms(), cutoff_ms)) {
                           out.push_back({entry.position, entry.version});
                         }
                       });
}

Job<> sweep_segment(Core& core, const SegmentPtr& segment, Drop drop) {
  return visit_indexed(core, segment, drop.arc,
                       [&core, &from = *segment, drop](const SummaryEntry& entry, Address address) {
                         if (from.place(entry.offset) < drop.horizon) {
                           core.evict(from, address, entry.position, entry.record_bytes);
                         }
                       });
}

/// Runs `start(segment)` on the segments up to `last`, a few at once.
///
/// Compaction moves a record only to the active segment, which is visited alone and after all that
/// came before it. So a record may be met twice, but is never missed.
template <class Start>
Job<> each_segment(Core& core, std::uint32_t last, Start start) {
  std::vector<Job<>> jobs;
  for (std::uint32_t next = 0;;) {
    for (SegmentPtr segment = core.segments.from(next);
         segment && segment->number <= last && jobs.size() < segments_at_once;
         segment = core.segments.from(next)) {
      if (!jobs.empty() && segment == core.segments.all().rbegin()->second) {
        break;
      }
      next = segment->number + 1;
      if (segment->live_records > 0) {
        jobs.push_back(start(segment));
      }
    }
    if (jobs.empty()) {
      co_return {};
    }
    for (const Job<>& job : jobs) {
      FAWN_TRY(co_await job);
    }
    jobs.clear();
  }
}

}  // namespace

Job<std::vector<Entry>> list_arc(Core& core, Settler& settler, Arc arc) {
  FAWN_TRY(co_await settler.drain());
  std::vector<Entry> entries;
  const auto start = [&](const SegmentPtr& segment) {
    return list_segment(core, segment, arc, entries);
  };
  FAWN_TRY(co_await each_segment(core, UINT32_MAX, start));
  std::sort(entries.begin(), entries.end());
  entries.erase(std::unique(entries.begin(), entries.end()), entries.end());
  co_return entries;
}

Job<> sweep_drops(Core& core) {
  while (!core.drops.empty()) {
    const Drop drop = core.drops.front();
    const auto start = [&](const SegmentPtr& segment) {
      return sweep_segment(core, segment, drop);
    };
    FAWN_TRY(co_await each_segment(core, segment_of(drop.horizon), start));
    core.drops.erase(core.drops.begin());
  }
  co_return {};
}

}  // namespace fawn::store
