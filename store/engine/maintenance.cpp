#include "store/engine/maintenance.hpp"

#include <algorithm>
#include <set>

#include "store/check.hpp"
#include "store/engine/arcs.hpp"
#include "store/engine/checkpoint.hpp"
#include "store/engine/inventory.hpp"
#include "store/engine/lower_tier.hpp"
#include "store/engine/summaries.hpp"
#include "store/log/manifest.hpp"

namespace fawn::store {
namespace {

using namespace std::chrono_literals;

constexpr Duration retry_delay = 200ms;

std::optional<CompactionPlan> recycling_plan(const Core& core) {
  return core.lower_tier != nullptr ? core.lower_tier->plan() : std::nullopt;
}

}  // namespace

Job<> Maintenance::take_turn() {
  const std::uint64_t mine = next_turn_++;
  while (turn_ != mine) {
    co_await core_.changed();
  }
  co_return {};
}

Result<> Maintenance::end_turn(Result<> result) {
  FAWN_CHECK(turn_ < next_turn_ && !is_compacting_ && !is_checkpointing_);
  ++turn_;
  core_.met_full_disk |= !result && result.error().code == ErrorCode::no_space;
  core_.notify();
  return result;
}

bool Maintenance::may_change_files() const {
  return !core_.options.read_only && !core_.failure && !core_.is_closing;
}

void Maintenance::poke() {
  if (!may_change_files()) {
    return;
  }
  // Planning looks at every segment, so it waits until enough has changed.
  const std::uint64_t interval = std::max(core_.slice_bytes(), core_.counters.live_bytes / 512);
  if (log_.appended_bytes() > appended_when_planned_ + interval) {
    next_compaction();
  }
  if (job_.is_running()) {
    return;
  }
  is_plan_stale_ = is_plan_stale_ || space_.is_full() || std::exchange(was_full_, false);
  was_full_ = space_.is_full();
  is_plan_stale_ = is_plan_stale_ || recycling_plan(core_).value_or(CompactionPlan()).victim;
  if (!core_.drops.empty() || !retired_.empty() || core_.format < format_wanted_ ||
      is_checkpoint_due() || (is_plan_stale_ && next_compaction().victim)) {
    job_ = run_due_work();
  } else {
    is_quiet_ = false;
  }
}

void Maintenance::reconsider() {
  is_plan_stale_ = true;
  last_eligible_ = 0;
}

bool Maintenance::is_checkpoint_due() const {
  const std::uint64_t least = std::min<std::uint64_t>(core_.options.segment_bytes / 32, 1 << 17);
  const std::uint64_t keys = core_.index.size();
  const std::uint64_t due = is_quiet_ ? std::max(least / 8, keys / 128) : std::max(least, keys / 3);
  return core_.replay_cost >= (is_behind_ ? 2 * due : due) && !space_.is_full();
}

CompactionPlan Maintenance::next_compaction() {
  const Eagerness eagerness = space_.is_full() ? Eagerness::eager : Eagerness::usual;
  if (std::exchange(writes_when_planned_, core_.counters.writes) != core_.counters.writes ||
      last_eligible_ == 0) {
    last_eligible_ = segment_of(log_.end());
  }
  const std::optional<CompactionPlan> recycling = recycling_plan(core_);
  CompactionPlan plan = recycling ? *recycling
                                  : plan_compaction(core_, log_.active(), eagerness,
                                                    room_to_compact(), last_eligible_);
  is_plan_stale_ = plan.victim != nullptr || (is_plan_stale_ && job_.is_running());
  is_behind_ = plan.is_behind;
  appended_when_planned_ = log_.appended_bytes();
  return plan;
}

Job<> Maintenance::run_due_work() {
  FAWN_TRY(co_await take_turn());
  const Result<> result = end_turn(co_await run_one());
  if (!result && may_change_files()) {
    co_await pause(core_.executor, retry_delay);
    core_.notify();
  }
  co_return {};
}

Job<> Maintenance::run_one() {
  if (!may_change_files()) {
    co_return {};
  }
  if (!core_.drops.empty()) {
    reconsider();
    co_return co_await sweep_drops(core_);
  }
  if (!retired_.empty() || core_.format < format_wanted_) {
    co_return co_await remove_retired();
  }
  if (is_checkpoint_due()) {
    is_quiet_ = false;
    is_checkpointing_ = true;
    const Result<> saved = co_await save_checkpoint(core_, log_, settler_);
    is_checkpointing_ = false;
    co_return saved;
  }
  co_return co_await compact(next_compaction());
}

Job<> Maintenance::sweep_and_checkpoint() {
  FAWN_TRY(co_await sweep_drops(core_));
  co_return co_await save_checkpoint(core_, log_, settler_);
}

Job<> Maintenance::checkpoint() {
  FAWN_TRY(co_await take_turn());
  co_return end_turn(co_await sweep_and_checkpoint());
}

Job<> Maintenance::accept_loss() {
  FAWN_TRY(co_await take_turn());
  const bool was_incomplete = std::exchange(core_.incomplete, false);
  const Result<> saved = co_await save_manifest();
  core_.incomplete = was_incomplete && !saved;
  co_return end_turn(saved);
}

Job<> Maintenance::close() {
  FAWN_TRY(co_await take_turn());
  if (core_.owes_stamps && core_.format > 1 && !core_.failure && !space_.is_full()) {
    log_.restate_stamps();
  }
  Result<> result = co_await log_.sync();
  if (result && core_.replay_cost > 0) {
    // A checkpoint that cannot be written costs only time.
    (void)co_await sweep_and_checkpoint();
  }
  if (result) {
    result = co_await log_.sync();
  }
  if (result && !space_.is_full()) {
    log_.mark_synced();
    result = co_await log_.flush();
  }
  if (result) {
    const Result<> saved = co_await remove_retired();
    result = !saved && saved.error().code == ErrorCode::no_space ? Result<>() : saved;
  }
  co_return end_turn(result);
}

Manifest Maintenance::manifest() const {
  Manifest manifest{core_.salt, core_.incomplete,    log_.last_synced_record(),
                    {},         core_.has_cold_tier, std::max(core_.format, format_wanted_)};
  for (const auto& entry : core_.segments.all()) {
    if (entry.first <= segment_of(manifest.confirmed)) {
      manifest.segments.push_back(entry.first);
    }
  }
  return manifest;
}

Job<> Maintenance::save_manifest() {
  const Manifest current = manifest();
  const Result<> saved = co_await core_.reserve.save_manifest(current);
  if (!saved && saved.error().code != ErrorCode::no_space) {
    core_.fail(saved.error());
  }
  if (saved && std::exchange(core_.format, current.format) != current.format) {
    core_.owes_stamps = core_.options.stamped;
  }
  co_return saved;
}

/// Yields to traffic: while gets arrive, slices are spaced out to the background rate.
Job<> Maintenance::pace(std::size_t bytes) {
  core_.counters.walked_bytes += bytes;
  const bool has_traffic = std::exchange(gets_when_paced_, core_.gets) != core_.gets;
  const bool is_urgent = is_behind_ || space_.is_full();
  const std::uint64_t rate = std::max<std::uint64_t>(core_.options.background_bytes_per_second, 1);
  const Duration delay(has_traffic && !is_urgent ? bytes * std::nano::den / rate : 0);
  co_await pause(core_.executor, delay);
  if (core_.is_closing) {
    co_return Error{ErrorCode::unavailable, core_.directory.path() + " is being closed"};
  }
  co_return {};
}

/// Walks the segments that exist now, a turn each. Compaction may take some away first.
Job<> Maintenance::walk_log(Visitor& visitor, SegmentPtr& current) {
  const std::uint32_t last = segment_of(log_.end());
  core_.counters.walked_bytes = 0;
  for (std::uint32_t next = 0;;) {
    FAWN_TRY(co_await take_turn());
    current = core_.segments.from(next);
    if (!current || current->number > last) {
      current = nullptr;
      co_return end_turn({});
    }
    next = current->number + 1;
    const Result<> walked = co_await walk_segment(core_, log_, settler_, current, visitor);
    visitor.after_segment();
    current = nullptr;
    FAWN_TRY(end_turn(walked));
  }
}

class Maintenance::Scrubber final : public Visitor {
public:
  explicit Scrubber(Maintenance& owner) : owner_(owner), core_(owner.core_) {}

  SegmentPtr segment;
  std::vector<Entry> damaged;
  std::set<std::uint32_t> damaged_segments;

  void on_current(const Scanned& item, Address) override {
    const Head& head = item.record.head;
    if ((!check(item) || head.kind != RecordKind::put) &&
        !core_.is_dropped(head.position, segment->place(item.offset)) &&
        !core_.has_lapsed(head.attributes.version, head.attributes.expires_ms,
                          core_.expiry_cutoff_ms())) {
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
    co_return co_await owner_.pace(bytes);
  }

private:
  bool check(const Scanned& scanned) {
    const bool is_sound = scanned.is_sound();
    if (!is_sound) {
      damaged_segments.insert(segment->number);
      core_.note(Finding::Kind::damaged_record, {FileKind::segment, segment->number},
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
      FAWN_TRY(co_await save_manifest());
    }
  }
  co_return {};
}

Job<std::vector<Entry>> Maintenance::scrub() {
  FAWN_TRY(co_await take_turn());
  (void)end_turn(co_await mend_manifest());  // Otherwise the next scrub tries again.
  Scrubber scrubber(*this);
  std::vector<Entry>& damaged = scrubber.damaged;
  scrubs_.push_back(&damaged);
  const Result<> walked = co_await walk_log(scrubber, scrubber.segment);
  std::erase(scrubs_, &damaged);
  FAWN_TRY(walked);
  // Left in a back-end's log, the damage would cost it its place as a holder when it next starts.
  if (core_.options.stamped) {
    for (const std::uint32_t number : scrubber.damaged_segments) {
      FAWN_TRY(co_await take_turn());
      (void)end_turn(co_await compact_damaged(number));  // Otherwise the next scrub tries again.
    }
  }
  std::sort(damaged.begin(), damaged.end());
  damaged.erase(std::unique(damaged.begin(), damaged.end()), damaged.end());
  co_return std::move(damaged);
}

class Maintenance::Copier final : public Visitor {
public:
  Copier(Maintenance& owner, std::shared_ptr<Copy> copy)
      : owner_(owner), core_(owner.core_), copy_(std::move(copy)) {}

  SegmentPtr segment;

  void on_current(const Scanned& item, Address) override {
    const Head& head = item.record.head;
    if (owner_.copying == copy_ && copy_->awaits(head.position, segment->place(item.offset)) &&
        !core_.is_dropped(head.position, segment->place(item.offset)) &&
        !core_.has_lapsed(head.attributes.version, head.attributes.expires_ms, cutoff_ms_)) {
      const Write write = write_of(item.record, item.is_sound());
      copy_->follower.write({&write, 1});
    }
  }

  Job<> after_slice(std::size_t bytes) override {
    if (owner_.copying == copy_ && copy_->follower.pace) {
      // Not awaited directly: a follower that has gone must not hold the turn for ever.
      const auto paced = std::make_shared<std::optional<Result<>>>();
      copy_->follower.pace(lifetime_.guard([this, paced](Result<> result) {
        *paced = std::move(result);
        core_.notify();
      }));
      while (!*paced && owner_.copying == copy_ && !core_.is_closing) {
        co_await core_.changed();
      }
      FAWN_TRY(paced->value_or(Result<>()));
    }
    if (owner_.copying != copy_) {
      co_return Error{ErrorCode::unavailable, "the copy was ended before it was complete"};
    }
    co_return co_await owner_.pace(bytes);
  }

  void after_segment() override { copy_->next = place_at(segment->number + 1, 0); }

private:
  Maintenance& owner_;
  Core& core_;
  std::shared_ptr<Copy> copy_;
  std::int64_t cutoff_ms_ = core_.expiry_cutoff_ms();
  Lifetime lifetime_;
};

Job<> Maintenance::copy(Arc arc, Follower to) {
  if (copying) {
    co_return Error{ErrorCode::already_exists,
                    core_.directory.path() + " is being copied already; wait for that to end"};
  }
  copying = std::make_shared<Copy>();
  copying->arc = arc;
  copying->end = log_.end();
  copying->follower = std::move(to);
  Copier copier(*this, copying);
  co_await pause(core_.executor);
  co_return co_await walk_log(copier, copier.segment);
}

}  // namespace fawn::store
