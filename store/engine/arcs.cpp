#include "store/engine/arcs.hpp"

#include <algorithm>

#include "store/engine/first_positions.hpp"
#include "store/engine/summaries.hpp"

namespace fawn::store {
namespace {

constexpr std::size_t segments_at_once = 8;
constexpr std::size_t entries_a_turn = 128;
constexpr std::size_t entries_a_run = 1024;

/// What the segments that are visited at once have done in this turn of the loop, together.
struct Effort {
  std::size_t entries = 0;
};

/// Entries that are sorted in runs as they come and merged at the end, so that no step is long.
class SortedEntries {
public:
  void add(Entry entry) {
    runs_.back().push_back(entry);
    if (runs_.back().size() == entries_a_run) {
      std::sort(runs_.back().begin(), runs_.back().end(), std::greater());
      runs_.emplace_back();
    }
  }

  /// Without repeats.
  Job<std::vector<Entry>> merge(Executor& executor) {
    std::vector<Entry> merged;
    merged.reserve((runs_.size() - 1) * entries_a_run + runs_.back().size());
    std::sort(runs_.back().begin(), runs_.back().end(), std::greater());
    std::erase_if(runs_, [](const Run& run) { return run.empty(); });
    std::make_heap(runs_.begin(), runs_.end(), starts_later);
    for (std::size_t taken = 1; !runs_.empty(); ++taken) {
      const Entry least = take_least();
      if (merged.empty() || merged.back() != least) {
        merged.push_back(least);
      }
      if (taken % entries_a_run == 0) {
        co_await pause(executor);
      }
    }
    co_return merged;
  }

private:
  using Run = std::vector<Entry>;  ///< The least is last.

  static bool starts_later(const Run& left, const Run& right) { return left.back() > right.back(); }

  Entry take_least() {
    std::pop_heap(runs_.begin(), runs_.end(), starts_later);
    const Entry least = runs_.back().back();
    runs_.back().pop_back();
    if (runs_.back().empty()) {
      runs_.pop_back();
    } else {
      std::push_heap(runs_.begin(), runs_.end(), starts_later);
    }
    return least;
  }

  std::vector<Run> runs_ = std::vector<Run>(1);
};

template <class Visit>
void visit_each_indexed(const Core& core, const Segment& segment,
                        std::span<const SummaryEntry> entries, const Visit& visit) {
  for (std::size_t i = 0; i < entries.size(); ++i) {
    core.index.prefetch(i, entries.size(), [&](std::size_t at) { return entries[at].position; });
    const SummaryEntry& entry = entries[i];
    if (const auto address = core.address_of(segment, entry.offset, entry.position)) {
      visit(entry, *address);
    }
  }
}

/// Calls `visit(entry, address)` for each record of a segment within `arc` that is in the index.
template <class Visit>
Job<> visit_indexed(Core& core, SegmentPtr segment, Arc arc, Effort& effort, Visit visit) {
  SummaryCursor cursor(core, segment, arc);
  while (!cursor.is_done() && segment->live_records > 0) {
    FAWN_TRY(co_await cursor.advance());
    for (std::span<const SummaryEntry> left = cursor.entries(); !left.empty();) {
      while (effort.entries >= entries_a_turn) {
        co_await pause(core.executor);
      }
      const std::size_t count = std::min(left.size(), entries_a_turn - effort.entries);
      visit_each_indexed(core, *segment, left.first(count), visit);
      left = left.subspan(count);
      effort.entries += count;
      co_await pause(core.executor);
      effort.entries -= count;
    }
  }
  co_return {};
}

Job<> list_segment(Core& core, const SegmentPtr& segment, Arc arc, Effort& effort,
                   SortedEntries& out) {
  return visit_indexed(
      core, segment, arc, effort,
      [&core, &out, number = segment->number, cutoff_ms = core.horizons.expiry_cutoff_ms()](
          const SummaryEntry& entry, Address) {
        if (is_item(entry.kind()) &&
            !core.horizons.is_dropped(entry.position, place_at(number, entry.offset)) &&
            !core.horizons.has_lapsed(entry.version, entry.expires_ms(), cutoff_ms)) {
          out.add({entry.position, entry.version});
        }
      });
}

Job<> sweep_segment(Core& core, const SegmentPtr& segment, Drop drop, Effort& effort) {
  return visit_indexed(core, segment, drop.arc, effort,
                       [&core, &from = *segment, drop](const SummaryEntry& entry, Address address) {
                         if (from.place(entry.offset) < drop.horizon) {
                           core.evict(from, address, entry.position, entry.record_bytes);
                         }
                       });
}

/// Runs `start(segment, effort)` on the segments from `first` to `last`, a few at once.
///
/// Compaction moves a record only to the active segment, which is visited alone and after all that
/// came before it. So a record may be met twice, but is never missed.
template <class Start>
Job<> each_segment(Core& core, std::uint32_t first, std::uint32_t last, Start start) {
  Effort effort;
  std::vector<Job<>> jobs;
  for (std::uint32_t next = first;;) {
    for (SegmentPtr segment = core.segments.from(next);
         segment && segment->number <= last && jobs.size() < segments_at_once;
         segment = core.segments.from(next)) {
      if (!jobs.empty() && segment == core.segments.all().rbegin()->second) {
        break;
      }
      next = segment->number + 1;
      if (segment->live_records > 0) {
        jobs.push_back(start(segment, effort));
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

/// The log before it is void all over the arc.
std::uint32_t first_segment_of(const Core& core, Arc arc) {
  return segment_of(std::ranges::min(core.partitions.overlapping(arc), {}, &Partition::cut).cut);
}

Job<> add_positions(Core& core, SegmentPtr segment, Place since, FirstPositions& out) {
  SummaryCursor cursor(core, segment, out.arc());
  for (std::size_t unpaused = 0; !cursor.is_done();) {
    FAWN_TRY(co_await cursor.advance());
    for (const SummaryEntry& entry : cursor.entries()) {
      const Place place = segment->place(entry.offset);
      if (is_indexed(entry.kind()) && place >= since &&
          !core.horizons.is_dropped(entry.position, place)) {
        out.add(entry.position);
      }
    }
    if ((unpaused += cursor.entries().size()) >= entries_a_run) {
      unpaused = 0;
      co_await pause(core.executor);
    }
  }
  co_return {};
}

}  // namespace

Job<> add_tail_positions(Core& core, Place since, FirstPositions& out) {
  const auto start = [&](const SegmentPtr& segment, Effort&) {
    return add_positions(core, segment, since, out);
  };
  const std::uint32_t first = std::max(segment_of(since), first_segment_of(core, out.arc()));
  co_return co_await each_segment(core, first, UINT32_MAX, start);
}

Job<> visit_tail(Core& core, Arc arc, std::function<void(const SummaryEntry&)> visit) {
  const auto start = [&](const SegmentPtr& segment, Effort& effort) {
    return visit_indexed(
        core, segment, arc, effort,
        [&, number = segment->number](const SummaryEntry& entry, Address) {
          if (!core.horizons.is_dropped(entry.position, place_at(number, entry.offset))) {
            visit(entry);
          }
        });
  };
  co_return co_await each_segment(core, first_segment_of(core, arc), UINT32_MAX, start);
}

Job<std::vector<Entry>> list_arc(Core& core, Settler& settler, Arc arc) {
  FAWN_TRY(co_await settler.drain());
  SortedEntries entries;
  const auto start = [&](const SegmentPtr& segment, Effort& effort) {
    return list_segment(core, segment, arc, effort, entries);
  };
  FAWN_TRY(co_await each_segment(core, first_segment_of(core, arc), UINT32_MAX, start));
  co_return co_await entries.merge(core.executor);
}

Job<Changes> list_changes(Core& core, Arc arc, Place since, Place end, std::size_t limit) {
  const Error gone{ErrorCode::not_found, core.directory.path() + " no longer has that history"};
  if (since > end) {
    co_return gone;
  }
  std::vector<SegmentPtr> segments;
  for (std::uint32_t number = segment_of(since); since < end && place_at(number, 0) < end;
       ++number) {
    segments.push_back(core.segments.from(number));
    if (!segments.back() || segments.back()->number != number) {
      co_return gone;
    }
  }
  FirstPositions first(arc, limit);
  for (SegmentPtr& segment : segments) {
    // A drop's entry lies at its first position, which may come before the arc.
    const bool may_have_drops = segment->contents.horizon_max >= since;
    SummaryCursor cursor(core, segment, {may_have_drops ? 0 : arc.first, first.arc().last});
    while (!cursor.is_done()) {
      FAWN_TRY(co_await cursor.advance());
      for (const SummaryEntry& entry : cursor.entries()) {
        if (segment->place(entry.offset) < since) {
          continue;
        }
        if (is_indexed(entry.kind())) {
          first.add(entry.position);
        } else if (entry.kind() == RecordKind::drop && entry.detail >= since &&
                   entry.head().arc().overlaps(arc)) {
          co_return gone;
        }
      }
      co_await pause(core.executor);
    }
    segment = nullptr;
  }
  std::vector<Position> positions = first.take();
  co_return Changes{first.arc().last, std::move(positions)};
}

Job<> sweep_drops(Core& core) {
  while (!core.horizons.sweeps().empty()) {
    const Drop drop = core.horizons.sweeps().front();
    const auto start = [&](const SegmentPtr& segment, Effort& effort) {
      return sweep_segment(core, segment, drop, effort);
    };
    FAWN_TRY(co_await each_segment(core, 0, segment_of(drop.horizon), start));
    core.horizons.finish_sweep();
  }
  co_return {};
}

}  // namespace fawn::store
