#include "store/engine/maintenance.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "store/engine/arcs.hpp"
#include "store/engine/checkpoint.hpp"
#include "store/engine/lower_tier.hpp"

namespace fawn::store {
namespace {

using namespace std::chrono_literals;

constexpr Duration retry_delay = 200ms;
/// How often a store that takes no writes looks for records that have expired.
constexpr Duration expiry_poll = 5s;
constexpr Duration doubt_poll = 500ms;

std::optional<CompactionPlan> recycling_plan(const Core& core) {
  return core.lower_tier() != nullptr ? core.lower_tier()->plan() : std::nullopt;
}

bool has_expiries(const Core& core) {
  return core.partitions.totals().first_expiry_ms != INT64_MAX ||
         std::ranges::any_of(core.segments.all(), [](const auto& entry) {
           return entry.second->contents.expiring_bytes > 0;
         });
}

}  // namespace

Maintenance::Maintenance(Core& core, Appender& log, Settler& settler, Space& space,
                         Ordered& ordered, Catalogue& catalogue, Throttle& throttle)
    : core_(core),
      log_(log),
      settler_(settler),
      space_(space),
      ordered_(ordered),
      catalogue_(catalogue),
      throttle_(throttle) {
  counter_.on_counted = core_.runs.on_wear = [this] {
    is_plan_stale_ = true;
    core_.notify();
  };
}

bool Maintenance::may_change_files() const {
  return !core_.options.read_only && !core_.condition.failure() && !core_.condition.is_closing();
}

bool Maintenance::is_busy() const {
  return turns_.is_taken() || counter_.is_busy() ||
         (may_change_files() && core_.layout.merges() &&
          (has_plans_ || has_doubts_ || !core_.horizons.sweeps().empty()));
}

bool Maintenance::allows(std::uint64_t bytes) {
  return core_.lower_tier() != nullptr ? core_.lower_tier()->lets_writes_finish()
                                       : throttle_.allows(bytes);
}

void Maintenance::poke() {
  if (!may_change_files()) {
    return;
  }
  // Planning looks at every file, so it waits until enough has changed.
  const std::uint64_t interval = std::max(core_.slice_bytes(), core_.counters.live_bytes / 512);
  if (log_.appended_bytes() > appended_when_planned_ + interval) {
    plan();
  }
  if (job_.is_running()) {
    return;
  }
  is_plan_stale_ = is_plan_stale_ || space_.is_full() || std::exchange(was_full_, false);
  was_full_ = space_.is_full();
  is_plan_stale_ = is_plan_stale_ || recycling_plan(core_).value_or(CompactionPlan()).victim;
  const auto has_plans = [this] {
    plan();
    return has_plans_;
  };
  if (!core_.horizons.sweeps().empty() || catalogue_.has_work() || is_checkpoint_due() ||
      (is_plan_stale_ && has_plans())) {
    job_ = run_due_work();
  } else {
    is_checkpoint_cheap_ = false;
  }
}

void Maintenance::reconsider() {
  is_plan_stale_ = true;
  last_eligible_ = 0;
}

void Maintenance::on_quiet() {
  is_checkpoint_cheap_ = true;
  writes_when_quiet_ = core_.counters.writes;
}

bool Maintenance::is_checkpoint_due() const {
  const std::uint64_t least = std::min<std::uint64_t>(core_.options.segment_bytes / 32, 1 << 17);
  const std::uint64_t keys = core_.index.size();
  // With runs the index is small beside the store, so more of it may be left to a replay.
  const std::uint64_t usual = core_.partitions.totals().runs > 0 ? keys : keys / 3;
  const std::uint64_t due =
      is_checkpoint_cheap_ ? std::max(least / 8, keys / 128) : std::max(least, usual);
  return core_.counters.replay_cost >= (throttle_.is_behind() ? 2 * due : due) && !space_.is_full();
}

MergeSetting Maintenance::merge_setting() const {
  const Room room = space_.room_for_callers(0);
  // The store counts as full a little before puts have no room.
  const std::uint64_t headroom =
      room.puts - std::min(room.puts, 3 * space_step_bytes(core_.options));
  return {.allowance = allowance_of(core_, headroom),
          .run_bytes_max = log_.segment_limit(),
          .headroom = headroom,
          .free_bytes = space_.free_bytes(),
          .is_quiet = core_.counters.writes == writes_when_quiet_,
          .is_short_of_erases = room.erases < log_.segment_limit()};
}

std::uint64_t Maintenance::owed_bytes() const {
  return core_.layout.merges() ? store::owed_bytes(core_, merge_setting().allowance) : 0;
}

Maintenance::Plans Maintenance::plan() {
  if (std::exchange(writes_when_planned_, core_.counters.writes) != core_.counters.writes ||
      last_eligible_ == 0) {
    last_eligible_ = segment_of(log_.end());
  }
  Plans plans;
  Patience patience;
  bool is_merge_behind = false;
  bool lacks_room = false;
  bool is_cramped = false;
  if (core_.layout.merges()) {
    const MergeSetting setting = merge_setting();
    is_cramped = setting.is_cramped();
    plans.merge = plan_merge(core_, setting);
    const bool is_merging = plans.merge || merger_.is_merging();
    // A bulk load may leave its merges for later, but only while the disk has room for them.
    lacks_room =
        !space_.is_full() &&
        store::owed_bytes(core_, setting.allowance) + 2 * setting.run_bytes_max > setting.headroom;
    is_merge_behind =
        is_merging && (lacks_room || (!setting.is_cramped() && are_merges_behind(core_, setting)));
    throttle_.limit_debt(space_.is_full() ? UINT64_MAX : setting.headroom / 8);
    if (core_.counters.merges + core_.partitions.totals().runs > 0) {
      patience = {setting.allowance.garbage_bytes, setting.allowance.holdings.live_bytes,
                  setting.is_quiet && !is_merging};
    }
    keep_index_budget(setting);
    counter_.poke({setting.is_quiet, setting.is_cramped(), is_merging});
    look_again_later();
  } else {
    // Compaction has a start on the puts that would take the last of the room.
    is_cramped = space_.room_for_callers(0).puts < 3 * space_step_bytes(core_.options);
  }
  const Eagerness eagerness = space_.is_full() || is_cramped ? Eagerness::eager : Eagerness::usual;
  const std::optional<CompactionPlan> recycling = recycling_plan(core_);
  plans.compaction = recycling ? *recycling
                               : plan_compaction(core_, log_.active(), eagerness, room_to_compact(),
                                                 last_eligible_, patience);
  has_plans_ = plans.compaction.victim || plans.merge;
  is_plan_stale_ = has_plans_ || (is_plan_stale_ && job_.is_running());
  const double share = lacks_room ? 0.4 : 0.9;
  throttle_.set_behind(Throttle::Work::compacting,
                       plans.compaction.is_behind || (lacks_room && plans.compaction.victim),
                       share);
  throttle_.set_behind(Throttle::Work::merging, is_merge_behind, share);
  appended_when_planned_ = log_.appended_bytes();
  return plans;
}

void Maintenance::keep_index_budget(const MergeSetting& setting) {
  if (core_.partitions.totals().filter_bytes > 0 && !wants_filters(core_)) {
    core_.partitions.forget_filters();
    return;
  }
  if (setting.allowance.is_short_of_ram && !std::exchange(has_warned_of_ram_, true)) {
    core_.warn(
        fmt::format("the keys of {} need more RAM than its index size of {} bytes; raise "
                    "--index-size to a byte for each key, or more",
                    core_.directory.path(), core_.options.tiering.index_bytes));
  }
}

/// Records expire, and counts wait to be settled, while nothing happens.
void Maintenance::look_again_later() {
  const bool has_doubts = counter_.has_doubts();
  has_doubts_ = has_doubts && core_.partitions.totals().runs > 0;
  if (!has_timer_ && (has_doubts || has_expiries(core_))) {
    has_timer_ = true;
    core_.executor.after(has_doubts ? doubt_poll : expiry_poll,
                         lifetime_.guard([this, writes = core_.counters.writes] {
                           has_timer_ = false;
                           if (core_.counters.writes == writes) {
                             writes_when_quiet_ = writes;
                           }
                           is_plan_stale_ = true;
                           core_.notify();
                         }));
  }
}

Job<> Maintenance::run_due_work() {
  FAWN_TRY(co_await turns_.take());
  throttle_.set_work(Throttle::Work::other);
  const Result<> result = turns_.end(co_await run_one());
  throttle_.set_work(Throttle::Work::none);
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
  if (!core_.horizons.sweeps().empty()) {
    reconsider();
    co_return co_await sweep_drops(core_);
  }
  if (catalogue_.has_work()) {
    is_plan_stale_ = true;
    co_return co_await catalogue_.save_and_remove();
  }
  if (is_checkpoint_due()) {
    is_checkpoint_cheap_ = false;
    co_return co_await sweep_and_checkpoint();
  }
  Plans plans = plan();
  // If both are due they alternate, but a segment that is all garbage need not wait. On a full disk
  // compaction goes first, since it is what refills the reserve.
  has_merged_last_ =
      plans.merge && (!plans.compaction.victim || (!has_merged_last_ && !space_.is_full() &&
                                                   plans.compaction.garbage_share < 0.9));
  if (has_merged_last_) {
    plans.compaction = {};
    co_return co_await merger_.merge(*plans.merge, false);
  }
  const Job<> compaction = compact(std::move(plans.compaction));
  co_return co_await compaction;
}

Job<> Maintenance::merge_at(Position position) {
  if (const auto plan =
          core_.layout.merges() ? plan_merge_at(core_, merge_setting(), position) : std::nullopt) {
    FAWN_TRY(co_await merger_.merge(*plan, false));
  }
  co_return {};
}

/// Leaves a store that is too small for runs as it is.
Job<> Maintenance::merge_all() {
  const Place end = log_.end();
  for (Position next = 0; core_.partitions.totals().runs > 0 || owed_bytes() > 0;) {
    FAWN_TRY(co_await turns_.take());
    const Partition& partition = core_.partitions.at(next);
    const bool has_waste = partition.is_trimmed() ||
                           (partition.cut < end && partition.may_have_tail()) ||
                           (partition.run && partition.run->facts.expiries.first_ms <=
                                                 core_.horizons.expiry_cutoff_ms());
    Result<> result;
    if (has_waste) {
      result = co_await merge_at(next);
    }
    const Position last = core_.partitions.at(next).arc.last;
    FAWN_TRY(turns_.end(result));
    if (last == position_max) {
      break;
    }
    next = last + 1;
  }
  co_return {};
}

Job<> Maintenance::sweep_and_checkpoint() {
  while (!core_.horizons.sweeps().empty() || catalogue_.is_stale()) {
    FAWN_TRY(co_await sweep_drops(core_));
    if (catalogue_.is_stale()) {
      FAWN_TRY(co_await catalogue_.save());
    }
  }
  co_return co_await save_checkpoint(core_, log_, settler_);
}

Job<> Maintenance::checkpoint() {
  FAWN_TRY(co_await turns_.take());
  co_return turns_.end(co_await sweep_and_checkpoint());
}

Job<> Maintenance::accept_loss() {
  FAWN_TRY(co_await turns_.take());
  const bool was_incomplete = core_.condition.is_incomplete();
  core_.condition.set_incomplete(false);
  const Result<> saved = co_await catalogue_.save();
  core_.condition.set_incomplete(was_incomplete && !saved);
  co_return turns_.end(saved);
}

Job<> Maintenance::close() {
  FAWN_TRY(co_await turns_.take());
  if (core_.annals.is_owed() && core_.layout.format() > 1 && !core_.condition.failure() &&
      !space_.is_full()) {
    log_.restate_stamps();
  }
  Result<> result = co_await log_.sync();
  if (result && core_.counters.replay_cost > 0) {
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
    const Result<> saved = co_await catalogue_.save_and_remove();
    result = !saved && saved.error().code == ErrorCode::no_space ? Result<>() : saved;
  }
  co_return turns_.end(result);
}

}  // namespace fawn::store
