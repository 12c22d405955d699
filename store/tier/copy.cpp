#include "store/tier/copy.hpp"

#include "store/engine/walk.hpp"

namespace fawn::store {

/// All the records at some positions. Engine::fetch would yield one for each version.
struct TierCopy::Records final : Gather {
  void finish() override { std::exchange(wake, {})(); }

  /// By the first of each position's entries.
  std::vector<std::pair<std::size_t, std::pair<std::uint32_t, std::uint32_t>>> ranges;
  Task wake;
};

Job<> TierCopy::run(std::uint64_t keys) {
  // A listing visits every segment, so a large store is cut into no more slices than this.
  constexpr std::uint64_t slices_max = 16384;
  const std::uint64_t slices = std::min(keys / (core_.slice_bytes() / 16) + 1, slices_max);
  core_.counters.walked_bytes = 0;
  for (Position first = arc_.first; is_walking_; first = slice_.last + 1) {
    slice_ = {first, first + std::min(arc_.last - first, position_max / slices)};
    FAWN_TRY(co_await copy_flash());
    FAWN_TRY(co_await copy_cold());
    passed_ = {};
    is_walking_ = slice_.last < arc_.last;
  }
  co_return has_gaps_ ? ledger_.outcome_of_gaps() : Result<>();
}

void TierCopy::mirror(const Write& write) {
  if (!arc_.contains(write.position) || write.position > slice_.last) {
    return;
  }
  if (is_walking_ && slice_.contains(write.position) && write.kind != Write::Kind::lost) {
    passed_.add(Record::of(write));
  }
  follower_.write({&write, 1});
}

void TierCopy::mirror(Arc dropped) {
  if (is_walking_) {
    passed_.add(Record::bare(RecordKind::drop, dropped.first, dropped.last));
  }
  if (arc_.overlaps(dropped) && follower_.drop) {
    follower_.drop({std::max(arc_.first, dropped.first), std::min(arc_.last, dropped.last)});
  }
}

void TierCopy::end() {
  is_ended_ = true;
  core_.notify();
}

Job<> TierCopy::copy_flash() {
  FAWN_LET(entries, co_await call<std::vector<Entry>>(&Engine::list, flash_.engine, slice_));
  for (std::size_t next = 0; next < entries->size();) {
    const auto records = std::make_shared<Records>();
    for (std::size_t bytes = 0; next < entries->size() && bytes < core_.slice_bytes(); ++next) {
      const Position position = (*entries)[next].position;
      if (next == 0 || position != (*entries)[next - 1].position) {
        const auto range = records->add(core_, position, record_bytes_max);
        records->ranges.emplace_back(next, range);
        bytes += range.first < range.second ? records->probes().back().wanted_bytes : 0;
      }
    }
    const Wakeup read;
    records->wake = read.callback();
    flash_.gatherer.start(records);
    co_await read;
    FAWN_LET(bytes, pass_on(*records, *entries));
    *records = {};  // Or it would pin its segments for as long as the follower takes.
    FAWN_TRY(co_await pace(*bytes));
  }
  co_return {};
}

Result<std::size_t> TierCopy::pass_on(const Records& records, std::span<const Entry> entries) {
  std::size_t bytes = 0;
  std::vector<Candidate> candidates;
  for (const auto& [listed, range] : records.ranges) {
    const Entry& entry = entries[listed];
    candidates.clear();
    for (std::uint32_t index = range.first; index < range.second; ++index) {
      const Probe& probe = records.probes()[index];
      if (probe.failed) {
        return Error{ErrorCode::io, "cannot read a record in " + core_.directory.path()};
      }
      const std::optional<Head> head =
          decode_head(probe.bytes, core_.layout.seed_at(probe.place()));
      const Record record = head ? Record::after(*head, probe.bytes)
                                 : Record::bare(RecordKind::damaged, entry.position, entry.version);
      if (record.head.position == entry.position) {
        candidates.push_back({probe.place(), record, index, record.has_key()});
      }
    }
    decide_fates(candidates);
    std::erase_if(candidates, [&](const Candidate& each) {
      const Head& head = each.record.head;
      const Attributes& attributes = head.attributes;
      return each.fate != Candidate::Fate::current || is_ended_ ||
             core_.horizons.has_lapsed(attributes.version, attributes.expires_ms,
                                       core_.horizons.expiry_cutoff_ms()) ||
             (each.has_key ? passed_.covers(head.position, each.record.key, attributes.version)
                           : passed_.covers(head));
    });
    for (const Candidate& each : candidates) {
      const Write write = write_of(each.record, each.record.is_sound());
      follower_.write({&write, 1});
      bytes += each.record.head.record_bytes();
      if (write.kind == Write::Kind::put) {
        passed_.add(each.record);
      }
    }
  }
  return bytes;
}

Job<> TierCopy::copy_cold() {
  for (std::vector<Arc> rest(1, slice_); !rest.empty();) {
    FAWN_LET(page, co_await ledger_.scan(rest, ledger_.page_bytes()));
    has_gaps_ = has_gaps_ || !page->gaps.empty();
    const std::int64_t cutoff_ms = core_.horizons.expiry_cutoff_ms();
    std::size_t bytes = 0;
    for (const ColdRecord& record : page->records) {
      const Attributes& attributes = record.attributes;
      bytes += record.bytes();
      if (!is_ended_ && !passed_.covers(record.position, record.key, attributes.version) &&
          !core_.horizons.has_lapsed(attributes.version, attributes.expires_ms, cutoff_ms)) {
        const Write write{Write::Kind::put, record.position, record.key, record.value, attributes};
        follower_.write({&write, 1});
      }
    }
    rest = std::move(page->rest);
    FAWN_TRY(co_await pace(bytes));
  }
  co_return {};
}

Job<> TierCopy::pace(std::size_t bytes) {
  if (!is_ended_ && follower_.pace) {
    paced_.reset();
    follower_.pace(lifetime_.guard([this](Result<> result) {
      paced_ = std::move(result);
      core_.notify();
    }));
    while (!paced_ && !is_ended_ && !core_.condition.is_closing()) {
      co_await core_.changed();
    }
    FAWN_TRY(paced_.value_or(Result<>()));
  }
  if (is_ended_) {
    co_return Error{ErrorCode::unavailable, "the copy was ended before it was complete"};
  }
  co_return co_await pacer_.after(bytes);
}

}  // namespace fawn::store
