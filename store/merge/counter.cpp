#include "store/merge/counter.hpp"

#include "store/engine/arcs.hpp"

namespace fawn::store {
namespace {

using namespace std::chrono_literals;

/// A count that has taken this long goes on with estimates, if something is being written.
constexpr Duration exact_count_time = 150ms;
/// What one count may read of the runs that hold expired records. The rest of those are estimated.
constexpr std::uint64_t count_read_bytes_max = std::uint64_t{128} << 20;
constexpr std::size_t cached_counts_max = 16;
constexpr std::size_t probed_positions_max = 32768;
/// Between rounds, in times of the last round.
constexpr int rest_for_round = 20;

bool has_expired_in_log(const Core& core) {
  return std::ranges::any_of(
      core.segments.all(), [cutoff_ms = core.horizons.expiry_cutoff_ms()](const auto& entry) {
        const SegmentContents& contents = entry.second->contents;
        return entry.second->live_records > 0 && contents.expiring_bytes > 0 &&
               contents.expires_min_ms <= cutoff_ms;
      });
}

const KeyCount* cached_count(const Partition& partition, Arc arc, std::int64_t now_ms) {
  const auto found = std::ranges::find_if(partition.counts, [&](const KeyCount& each) {
    return each.arc == arc && each.from_ms <= now_ms && now_ms < each.until_ms;
  });
  return found == partition.counts.end() ? nullptr : &*found;
}

/// Tells whether a partition is the one that some work began on.
struct Identity {
  explicit Identity(const Partition& partition)
      : arc(partition.arc),
        cut(partition.cut),
        run(partition.run ? partition.run->shape.number : 0) {}
  bool operator==(const Identity&) const = default;

  Arc arc;
  Place cut;
  std::uint32_t run;
};

}  // namespace

bool Counter::is_stale(const Partition& partition, bool is_exact) const {
  return !partition.surveyed || *partition.surveyed < partition.written ||
         (is_exact && partition.run && partition.probed < partition.written);
}

bool Counter::has_doubts() const {
  return std::ranges::any_of(core_.partitions.all(),
                             [this](const Partition& each) { return is_stale(each, true); });
}

void Counter::poke(Mood mood) {
  if (is_busy()) {
    return;
  }
  const bool is_exact = mood.is_cramped || (mood.is_quiet && !mood.is_merging);
  const bool takes_all =
      core_.executor.now() >= next_round_at_ && (is_exact || has_expired_in_log(core_));
  if (std::ranges::any_of(core_.partitions.all(), [&](const Partition& each) {
        return takes_all ? is_stale(each, is_exact) && (each.run || !mood.is_merging)
                         : !each.surveyed && each.run;
      })) {
    round_ = run_round(takes_all, takes_all && is_exact, mood.is_merging);
  }
}

Job<> Counter::run_round(bool takes_all, bool is_exact, bool is_merging) {
  const Instant began = core_.executor.now();
  const std::uint64_t writes = core_.counters.writes;
  co_await pause(core_.executor);
  bool has_failed = false;
  for (Position next = 0; !core_.condition.is_closing() && !has_failed;) {
    const Partition& partition = core_.partitions.at(next);
    const Arc arc = partition.arc;
    // Probes cost reads, and the writes that have begun again would soon outdate them.
    const bool probes =
        is_exact && (core_.counters.writes == writes || core_.condition.is_disk_full());
    if (takes_all ? is_stale(partition, probes) && (partition.run || !is_merging)
                  : !partition.surveyed && partition.run) {
      has_failed = !co_await count_part(arc, core_.horizons.expiry_cutoff_ms(), probes, false);
    }
    if (arc.last == position_max) {
      break;
    }
    next = arc.last + 1;
  }
  const Instant now = core_.executor.now();
  if (takes_all) {
    next_round_at_ =
        now +
        std::clamp<Duration>((now - began) * (core_.condition.is_disk_full() ? 1 : rest_for_round),
                             100ms, 20s);
  }
  if (has_failed && !core_.condition.is_closing()) {
    co_await pause(core_.executor, 200ms);
  }
  on_counted();
  co_return {};
}

Job<Counter::Surveyed> Counter::survey(Arc arc, std::int64_t now_ms) {
  Surveyed found;
  ExpiryCounter expiries(core_.horizons.expiry_cutoff_ms());
  const std::function<void(const SummaryEntry&)> visit = [&](const SummaryEntry& entry) {
    Tail& tail = found.tail;
    tail.bytes += entry.record_bytes;
    core_.partitions.guess_hidden(tail, core_.partitions.at(entry.position).run, entry.position,
                                  entry.kind());
    if (!is_item(entry.kind())) {
      ++tail.markers;
      tail.marker_bytes += entry.record_bytes;
      return;
    }
    const std::int64_t expires_ms =
        entry.version < core_.horizons.floor() ? -1 : entry.expires_ms();
    expiries.add(expires_ms, entry.record_bytes);
    if (expires_ms == 0 || expires_ms > now_ms) {
      ++found.keys;
      found.until_ms = std::min(found.until_ms, expires_ms == 0 ? INT64_MAX : expires_ms);
    }
  };
  FAWN_TRY(co_await visit_tail(core_, arc, visit));
  found.tail.expiries = expiries.result();
  co_return found;
}

/// Of a whole partition.
Job<> Counter::probe(Arc arc, bool is_urgent) {
  const Identity identity(core_.partitions.at(arc.first));
  const Place since = core_.partitions.at(arc.first).probed;
  const Place end = log_.end();
  for (Arc left = arc;;) {
    FirstPositions first(left, probed_positions_max);
    FAWN_TRY(co_await add_tail_positions(core_, since, first));
    std::vector<Position> positions = first.take();
    std::erase_if(positions, [this](Position position) {
      const RunPtr& run = core_.horizons.run_of(core_.partitions.at(position));
      return !run || !run->filter.may_hold(position);
    });
    for (std::span<const Position> rest = positions; !rest.empty();) {
      FAWN_LET(read, co_await ordered_.read_at(rest, ordered_.step_bytes()));
      std::unique_ptr<Stretch>& stretch = *read;
      for (const auto& [ordinal, bytes] : stretch->hidden) {
        stretch->run()->hidden.add(ordinal, bytes, stretch->run()->facts.records);
      }
      rest = {std::ranges::upper_bound(rest, stretch->last()), rest.end()};
      const std::size_t bytes = stretch->run_bytes + stretch->log_records * 1024;
      stretch = nullptr;
      FAWN_TRY(co_await throttle_.pace_gently(bytes, is_urgent));
    }
    if (first.arc().last == arc.last) {
      break;
    }
    left.first = first.arc().last + 1;
  }
  if (Partition& partition = core_.partitions.at(arc.first); Identity(partition) == identity) {
    partition.probed = std::max(partition.probed, end);
  }
  co_return {};
}

/// How many of the run's records lie before `position`.
Job<std::uint32_t> Counter::ordinal_at(RunPtr run, Position position) {
  const Fences& fences = run->fences;
  for (std::size_t block = fences.block_of(position); block < fences.blocks(); ++block) {
    FAWN_LET(chunk, co_await core_.runs.read_block(run, block));
    if (auto cursor = core_.runs.open_block(*run, block, chunk->value_or(Chunk()).bytes)) {
      std::uint32_t ordinal = cursor->next_ordinal();
      for (Packed record; cursor->next(record) && record.position < position;) {
        ++ordinal;
      }
      co_return ordinal;
    }
  }
  co_return run->facts.records;
}

/// The run's records in `arc` that no probe has found hidden.
Job<std::uint64_t> Counter::count_in_run(Arc arc) {
  const RunPtr run = core_.horizons.run_of(core_.partitions.at(arc.first));
  if (!run) {
    co_return 0;
  }
  Result<std::uint32_t> first = 0;
  Result<std::uint32_t> end = run->facts.records;
  if (arc.first > run->facts.arc.first) {
    first = co_await ordinal_at(run, arc.first);
  }
  if (arc.last < run->facts.arc.last) {
    end = co_await ordinal_at(run, arc.last + 1);
  }
  FAWN_TRY(first);
  FAWN_TRY(end);
  co_return *end > *first ? *end - *first - run->hidden.count(*first, *end) : 0;
}

/// Of an arc within one partition. It counts the run's expired records too.
Job<std::uint64_t> Counter::count_part(Arc arc, std::int64_t now_ms, bool is_exact,
                                       bool is_urgent) {
  const Identity identity(core_.partitions.at(arc.first));
  const Place end = log_.end();
  const Version floor = core_.horizons.floor();
  FAWN_TRY(co_await settler_.drain());
  if (const Partition& before = core_.partitions.at(arc.first);
      is_exact && before.run && before.probed < before.written) {
    FAWN_TRY(co_await probe(before.arc, is_urgent));
  }
  FAWN_LET(surveyed, co_await survey(arc, now_ms));
  Result<std::uint64_t> in_run = 0;
  if (is_exact) {
    in_run = co_await count_in_run(arc);
    FAWN_TRY(in_run);
  }
  const std::uint64_t keys = surveyed->keys + *in_run;
  Partition& partition = core_.partitions.at(arc.first);
  if (Identity(partition) != identity || floor != core_.horizons.floor()) {
    co_return keys;
  }
  // A record that was moved meanwhile may have been met twice.
  if (partition.moved > end) {
    core_.partitions.note_change(arc.first, log_.end());
  }
  if (arc == partition.arc) {
    partition.tail = std::move(surveyed->tail);
    partition.surveyed = end;
    if (const RunPtr& run = core_.horizons.run_of(partition); run && is_exact) {
      partition.tail.hidden_records =
          partition.run_share() * run->facts.records - static_cast<double>(*in_run);
      partition.tail.hidden_bytes = static_cast<double>(run->hidden.record_bytes());
    }
  }
  if ((is_exact || !partition.run) && partition.written <= end) {
    if (partition.counts.size() >= cached_counts_max) {
      partition.counts.clear();
    }
    partition.counts.push_back({arc, now_ms, surveyed->until_ms, keys});
  }
  co_return keys;
}

Job<std::uint64_t> Counter::count_by_reading(Arc arc, std::int64_t now_ms) {
  std::uint64_t keys = 0;
  for (Ordered::Reader reader(ordered_, arc, 2); !reader.is_done();) {
    FAWN_LET(stretch, co_await reader.next(ordered_.step_bytes()));
    keys += std::ranges::count_if((*stretch)->records, [now_ms](const Stretch::Current& each) {
      const std::int64_t expires_ms = each.record.attributes.expires_ms;
      return expires_ms == 0 || expires_ms > now_ms;
    });
  }
  co_return keys;
}

Job<std::uint64_t> Counter::count(Arc arc, std::int64_t now_ms) {
  // Only in a turn of its own does nothing move. But under writes no count is exact anyway.
  const std::uint64_t writes = core_.counters.writes;
  const Instant deadline = core_.executor.now() + exact_count_time;
  while (turns_.is_taken() && core_.executor.now() < deadline) {
    co_await pause(core_.executor, 2ms);
  }
  if (turns_.is_taken() && core_.counters.writes != writes) {
    co_return co_await count_parts(arc, now_ms, false);
  }
  FAWN_TRY(co_await turns_.take());
  const Result<std::uint64_t> keys = co_await count_parts(arc, now_ms, true);
  turns_.end();
  co_return keys;
}

Job<std::uint64_t> Counter::count_parts(Arc arc, std::int64_t now_ms, bool has_turn) {
  const std::uint64_t writes = core_.counters.writes;
  const Instant deadline = core_.executor.now() + exact_count_time;
  std::uint64_t bytes_left = count_read_bytes_max;
  double total = 0;
  for (Position next = arc.first;;) {
    const Partition& partition = core_.partitions.at(next);
    const Arc part{next, std::min(arc.last, partition.arc.last)};
    const bool is_hurried =
        !has_turn || (core_.executor.now() > deadline && core_.counters.writes != writes);
    const Run* const run = core_.horizons.run_of(partition).get();
    const double share = run == nullptr ? 0 : part.share() / partition.arc.share();
    const bool has_lapsed = run != nullptr && (run->facts.expiries.first_ms <= now_ms ||
                                               run->facts.version_min < core_.horizons.floor());
    const double lapsed = has_lapsed
                              ? share * partition.run_share() *
                                    static_cast<double>(run->facts.expiries.passed(now_ms).records)
                              : 0;
    Result<std::uint64_t> keys = 0;
    double uncounted = lapsed;
    if (has_lapsed && !is_hurried && run->shape.body_bytes <= bytes_left) {
      bytes_left -= run->shape.body_bytes;
      uncounted = 0;
      keys = co_await count_by_reading(part, now_ms);
    } else if (const KeyCount* const cached = cached_count(partition, part, now_ms)) {
      keys = cached->keys;
    } else if (is_hurried && run != nullptr) {
      const Tail& tail = partition.tail;
      const double mean_bytes = static_cast<double>(core_.counters.live_bytes + 1) /
                                static_cast<double>(core_.index.size() + 1);
      const double estimate = partition.run_share() * run->facts.records - tail.hidden_records +
                              std::max(tail.bytes - tail.marker_bytes, 0.0) / mean_bytes;
      keys = static_cast<std::uint64_t>(share * std::max(estimate, 0.0));
    } else {
      keys = co_await count_part(part, now_ms, true, true);
    }
    FAWN_TRY(keys);
    total += std::max(static_cast<double>(*keys) - uncounted, 0.0);
    if (part.last == arc.last) {
      co_return static_cast<std::uint64_t>(total);
    }
    next = part.last + 1;
  }
}

}  // namespace fawn::store
