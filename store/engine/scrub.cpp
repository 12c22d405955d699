#include <algorithm>
#include <set>

#include "store/engine/inventory.hpp"
#include "store/engine/maintenance.hpp"
#include "store/engine/summaries.hpp"

/// The part of Maintenance that scrubs.
namespace fawn::store {

class Maintenance::Scrubber final : public Visitor {
public:
  explicit Scrubber(Maintenance& owner) : owner_(owner), core_(owner.core_) {}

  SegmentPtr segment;
  std::vector<Entry> damaged;
  std::set<std::uint32_t> damaged_segments;

  void on_current(const Scanned& item, Address) override {
    const Head& head = item.record.head;
    if ((!check(item) || head.kind != RecordKind::put) &&
        !core_.horizons.is_dropped(head.position, segment->place(item.offset)) &&
        !core_.horizons.has_lapsed(head.attributes.version, head.attributes.expires_ms,
                                   core_.horizons.expiry_cutoff_ms())) {
      damaged.push_back({head.position, head.attributes.version});
    }
  }

  void on_other(const Scanned& scanned) override { check(scanned); }
  void on_gaps() override { damaged_segments.insert(segment->number); }

  Job<> after_slice(std::size_t bytes) override {
    if (std::exchange(checked_summary_, segment->number) != segment->number) {
      for (SummaryCursor cursor(core_, segment); !cursor.is_done();) {
        FAWN_TRY(co_await cursor.advance());
      }
    }
    co_return co_await owner_.throttle_.pace(bytes);
  }

private:
  bool check(const Scanned& scanned) {
    const bool is_sound = scanned.is_sound();
    if (!is_sound) {
      damaged_segments.insert(segment->number);
      core_.condition.note(Finding::Kind::damaged_record, {FileKind::segment, segment->number},
                           scanned.offset, scanned.record.head.record_bytes());
    }
    return is_sound;
  }

  Maintenance& owner_;
  Core& core_;
  std::uint32_t checked_summary_ = 0;
};

Job<> Maintenance::mend_manifest() {
  if (may_change_files()) {
    FAWN_LET(is_damaged, co_await is_manifest_damaged(core_));
    if (*is_damaged && may_change_files()) {
      FAWN_TRY(co_await catalogue_.save());
    }
  }
  co_return {};
}

/// Walks the segments that exist now, a turn each. Compaction may take some away first.
Job<> Maintenance::scrub_log(Scrubber& scrubber) {
  const std::uint32_t last = segment_of(log_.end());
  SegmentPtr& current = scrubber.segment;
  core_.counters.walked_bytes = 0;
  for (std::uint32_t next = 0;;) {
    FAWN_TRY(co_await turns_.take());
    current = core_.segments.from(next);
    if (!current || current->number > last) {
      current = nullptr;
      turns_.end();
      co_return {};
    }
    next = current->number + 1;
    const Result<> walked = co_await walk_segment(core_, log_, settler_, current, scrubber);
    current = nullptr;
    FAWN_TRY(turns_.end(walked));
  }
}

Job<> Maintenance::scrub_runs(std::vector<Entry>& damaged) {
  for (Position next = 0; core_.partitions.totals().runs > 0;) {
    FAWN_TRY(co_await turns_.take());
    const Position last = core_.partitions.at(next).arc.last;
    FAWN_TRY(turns_.end(co_await scrub_partition(next, damaged)));
    if (last == position_max) {
      break;
    }
    next = last + 1;
  }
  co_return {};
}

Job<> Maintenance::scrub_partition(Position position, std::vector<Entry>& damaged) {
  const Arc arc = core_.partitions.at(position).arc;
  RunPtr run = core_.partitions.at(position).run;
  if (!run) {
    co_return {};
  }
  const std::function<Job<>(std::size_t)> pace = [this](std::size_t bytes) {
    return throttle_.pace(bytes);
  };
  FAWN_TRY(co_await core_.runs.check(run, pace));
  // Reading a worn run shows whether its damage can be mended.
  if (run->is_worn || run->facts.unsound_records > 0) {
    for (Ordered::Reader reader(ordered_, arc); !reader.is_done();) {
      FAWN_LET(stretch, co_await reader.next(ordered_.step_bytes()));
      for (const auto& [record, is_in_run] : (*stretch)->records) {
        if (record.kind != RecordKind::put) {
          damaged.push_back({record.position, record.attributes.version});
        }
      }
    }
  }
  if (std::exchange(run, nullptr)->is_worn && may_change_files()) {
    (void)co_await merge_at(position);  // Otherwise it is tried again in the background.
  }
  co_return {};
}

Job<std::vector<Entry>> Maintenance::scrub() {
  FAWN_TRY(co_await turns_.take());
  (void)turns_.end(co_await mend_manifest());  // Otherwise the next scrub tries again.
  Scrubber scrubber(*this);
  std::vector<Entry>& damaged = scrubber.damaged;
  scrubs_.push_back(&damaged);
  const Result<> walked = co_await scrub_log(scrubber);
  std::erase(scrubs_, &damaged);
  FAWN_TRY(walked);
  // Left in a back-end's log, the damage would cost it its place as a holder when it next starts.
  if (core_.options.stamped) {
    for (const std::uint32_t number : scrubber.damaged_segments) {
      FAWN_TRY(co_await turns_.take());
      (void)turns_.end(co_await compact_damaged(number));  // Otherwise the next scrub tries again.
    }
  }
  // After the log, since a merge may take a damaged record from there to a run.
  FAWN_TRY(co_await scrub_runs(damaged));
  std::sort(damaged.begin(), damaged.end());
  damaged.erase(std::unique(damaged.begin(), damaged.end()), damaged.end());
  co_return std::move(damaged);
}

}  // namespace fawn::store
