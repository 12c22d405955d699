#include "store/merge/merger.hpp"

namespace fawn::store {
namespace {

constexpr std::size_t stretches_at_once = 3;
/// What a read of one record of the log costs, in bytes that are read in sequence.
constexpr std::size_t log_read_cost = 1024;

}  // namespace

Job<> Merger::merge(MergePlan plan, bool is_urgent) {
  if (plan.uses_spare) {
    FAWN_TRY(co_await catalogue_.prepare());
    FAWN_TRY(co_await core_.runs.insist_on_spare(plan.spare_bytes_min));
  }
  do {
    FAWN_TRY(co_await settler_.drain());
  } while (settler_.may_owe_tombstones());
  if (core_.partitions.claim_in(plan.arc)) {
    co_return {};
  }
  is_merging_ = true;
  const RunHome home = plan.uses_spare ? RunHome::whole_spare : RunHome::new_file;
  Result<> result = co_await replace_run(plan, home, is_urgent);
  if (result) {
    result = co_await catalogue_.save_and_remove();
  }
  // The old run's file is now the spare, and may be too short for the next merge. So the new run
  // moves there, and gives the long file back.
  if (const Partition& merged = core_.partitions.at(plan.arc.first);
      result && plan.uses_spare && merged.run && !core_.partitions.claim_in(merged.arc) &&
      merged.run->shape.file_bytes() <= core_.runs.spare_bytes()) {
    plan = {merged.arc, 0, merged.cut};
    result = co_await replace_run(plan, RunHome::spare, true);
    if (result) {
      result = co_await catalogue_.save_and_remove();
    }
  }
  is_merging_ = false;
  throttle_.set_work(Throttle::Work::none);
  co_return result;
}

Job<> Merger::replace_run(const MergePlan& plan, RunHome home, bool is_urgent) {
  const std::shared_ptr<void> claim = core_.partitions.claim(plan.arc);
  const Place cut = plan.kept_cut.value_or(log_.end());
  RunWriter writer(core_, plan.arc, cut, home);
  const Result<> installed = co_await write_and_install(writer, plan, cut, is_urgent);
  if (!installed) {
    (void)co_await writer.discard();  // Otherwise the next opening does.
  }
  co_return installed;
}

Job<> Merger::write_and_install(RunWriter& writer, const MergePlan& plan, Place cut,
                                bool is_urgent) {
  throttle_.set_work(Throttle::Work::merging);
  const Result<Position> last = co_await fill(writer, plan, is_urgent);
  throttle_.set_work(Throttle::Work::other);
  FAWN_TRY(last);
  FAWN_LET(run, co_await writer.finish(*last));
  // The run shows writes that came after the cut, and lacks the records that those replaced.
  FAWN_TRY(co_await log_.sync());
  const Arc arc{plan.arc.first, *last};
  core_.partitions.overlay(arc, cut, *run);
  if (plan.kept_cut) {
    core_.partitions.at(arc.first).surveyed.reset();
  } else {
    core_.horizons.add_sweep({arc, cut});
    ++core_.counters.replay_cost;  // The checkpoint has records that an opening must sweep out.
  }
  ++core_.counters.merges;
  co_return {};
}

Job<Position> Merger::fill(RunWriter& writer, const MergePlan& plan, bool is_urgent) {
  for (Ordered::Reader reader(ordered_, plan.arc, stretches_at_once); !reader.is_done();) {
    FAWN_LET(read, co_await reader.next(ordered_.step_bytes(), throttle_.is_yielding()));
    std::unique_ptr<Stretch>& stretch = *read;
    for (const auto& [record, is_in_run] : stretch->records) {
      if (!plan.kept_cut && writer.is_full_before(record.position, plan.run_bytes)) {
        co_return record.position - 1;
      }
      if (is_in_run || !plan.kept_cut) {
        writer.add(record);
      }
    }
    core_.partitions.note_overwrites(stretch->hidden.size(), stretch->log_records);
    throttle_.earn(static_cast<double>(std::max(stretch->log_bytes, stretch->run_bytes / 64)));
    const std::size_t cost = stretch->run_bytes + stretch->log_records * log_read_cost;
    stretch = nullptr;
    FAWN_TRY(co_await writer.flush());
    FAWN_TRY(co_await throttle_.pace_gently(
        cost, is_urgent || throttle_.is_behind() || turns_.has_waiters()));
    if (core_.condition.failure()) {
      co_return *core_.condition.failure();
    }
  }
  co_return plan.arc.last;
}

}  // namespace fawn::store
