#include "store/engine.hpp"

#include <fmt/format.h>

#include <cmath>
#include <deque>

#include "store/check.hpp"
#include "store/engine/arcs.hpp"
#include "store/engine/lower_tier.hpp"
#include "store/engine/maintenance.hpp"
#include "store/engine/reads.hpp"
#include "store/engine/recovery.hpp"
#include "store/engine/stamp_log.hpp"
#include "store/engine/summaries.hpp"
#include "store/merge/intakes.hpp"
#include "store/merge/ordered_copy.hpp"
#include "store/tier/extracts.hpp"
#include "store/tier/tiered_engine.hpp"

namespace fawn::store {
namespace {

/// Half of the second within which a buffered write is synced.
constexpr Duration tick_period = std::chrono::milliseconds(500);

constexpr FileName first_piece{FileKind::reserve, 1};

Result<> check_limits(const Write& write) {
  const auto too_long = [](std::string_view what, std::size_t bytes, std::size_t limit) {
    return Error{ErrorCode::invalid_argument,
                 fmt::format("a {} of {} bytes is over the limit of {}", what, bytes, limit)};
  };
  if (write.key.size() > key_bytes_max) {
    return too_long("key", write.key.size(), key_bytes_max);
  }
  if (write.value.size() > value_bytes_max) {
    return too_long("value", write.value.size(), value_bytes_max);
  }
  return {};
}

Result<> check_arc(Arc arc) {
  if (arc.first > arc.last) {
    return Error{ErrorCode::invalid_argument, "an arc cannot end before it starts"};
  }
  return {};
}

class LogEngine final : public Engine, public std::enable_shared_from_this<LogEngine> {
public:
  LogEngine(Executor& executor, Disk& disk, EngineOptions options)
      : core_(executor, disk, std::move(options)), jobs_(executor) {}

  /// Yields the whole store: this, or what puts a cold tier under it.
  Job<std::shared_ptr<Engine>> start(const std::set<std::uint32_t>& distrusted,
                                     bool fills_reserve) {
    FAWN_LET(lock, co_await recover(core_, log_, settler_, distrusted));
    lock_ = std::move(*lock);
    if (!core_.options.read_only) {
      FAWN_TRY(co_await space_.start(fills_reserve));
    }
    const Flash flash{*this, core_, log_, gatherer_, settler_, space_, ordered_, catalogue_};
    const Job<std::shared_ptr<Engine>> adding = add_cold_tier(shared_from_this(), flash);
    FAWN_LET(whole, co_await adding);
    core_.set_listener([this] { on_change(); });
    if (core_.options.conversion == Conversion::at_opening) {
      convert();
    }
    core_.notify();
    co_return whole;
  }

  std::optional<std::uint32_t> condemned() const { return core_.condition.condemned(); }

  void get(std::span<const Lookup> lookups, Answers done) override {
    ++core_.counters.gets;
    start_get(core_, gatherer_, lookups, std::move(done));
  }

  void fetch(std::span<const Entry> entries, std::size_t bytes_limit, Answers done) override {
    start_fetch(core_, gatherer_, entries, bytes_limit, std::move(done));
  }

  void write(std::span<const Write> writes, Callback<> done) override {
    std::uint64_t bytes = 0;
    if (Result<> admitted = admit(writes, bytes); !admitted) {
      return refuse(std::move(admitted), std::move(done));
    }
    for (std::size_t i = 0; i < writes.size(); ++i) {
      const auto position_at = [&](std::size_t at) { return writes[at].position; };
      core_.index.prefetch(i, writes.size(), position_at, Page::Use::insert);
      core_.partitions.prefetch(i, writes.size(), position_at);
      const Record record = Record::of(writes[i]);
      core_.counters.given_bytes += record.key.size() + record.value.size();
      settler_.apply(record, append(record));
    }
    core_.counters.writes += writes.size();
    for (const Write& write : copy_ ? writes : writes.first(0)) {
      copy_->mirror(write);
    }
    finish_in_order(bytes, core_.options.sync, std::move(done));
  }

  void sync(Callback<> done) override {
    if (core_.condition.failure()) {
      return refuse(*core_.condition.failure(), std::move(done));
    }
    finish_in_order(0, true, std::move(done));
  }

  void drop(Arc arc, Callback<> done) override {
    if (Result<> admitted = admit_bare(arc); !admitted) {
      return refuse(std::move(admitted), std::move(done));
    }
    if (core_.index.size() > 0 || core_.lower_tier() != nullptr || core_.partitions.has_runs(arc) ||
        core_.partitions.claim_in(arc)) {
      log_drop(arc);
    }
    finish_in_order(0, core_.options.sync, std::move(done));
  }

  void set_handover(Handover handover, Callback<> done) override {
    if (Result<> admitted = admit_bare(handover.arc); !admitted) {
      return refuse(std::move(admitted), std::move(done));
    }
    if (std::exchange(has_refused_, false) && handover.stage == Handover::Stage::switched) {
      return refuse(Error{ErrorCode::no_space,
                          core_.directory.path() + " refused a write while it took over an arc"},
                    std::move(done));
    }
    // First, since a new segment starts by stating it.
    core_.annals.set_handover(handover, 0);
    core_.annals.set_handover(handover, log_.append(Record::of(handover)).place());
    finish_in_order(0, true, std::move(done));
  }

  Handover handover() const override { return core_.annals.handover(); }

  void stamp(const Stamp& stamp, Callback<> done) override {
    FAWN_CHECK(core_.options.stamped);
    if (Result<> writable = check_writable(); !writable) {
      return refuse(std::move(writable), std::move(done));
    }
    if (core_.annals.stamp(stamp)) {
      const std::string value = encode_change(stamp);
      const Record record = stamp_record(core_.annals.handover(), value);
      if (health().room.erases >= record.head.record_bytes()) {
        log_.append(record);
      } else {
        core_.annals.owe();
      }
    }
    finish_in_order(0, core_.options.sync, std::move(done));
  }

  const Stamps& stamps() const override { return core_.annals.stamps(); }

  void list(Arc arc, Callback<std::vector<Entry>> done) override {
    if (const Result<> checked = check_arc(arc); !checked) {
      return jobs_.reply<std::vector<Entry>>(checked.error(), std::move(done));
    }
    jobs_.run(list_both(arc), std::move(done));
  }

  void scan(Arc arc, ExtractLimits limits, Callback<Extract> done) override {
    if (const Result<> checked = check_arc(arc); !checked) {
      return jobs_.reply<Extract>(checked.error(), std::move(done));
    }
    jobs_.run(ordered_.scan(arc, limits), std::move(done));
  }
  void look(std::vector<Position> positions, std::size_t bytes_limit,
            Callback<Extract> done) override {
    jobs_.run(ordered_.look(std::move(positions), bytes_limit), std::move(done));
  }
  std::unique_ptr<Intake> take_in(Arc arc) override {
    if (!core_.layout.merges()) {
      return intake_by_writes(core_.executor, *this, arc);
    }
    const Result<> admitted = admit_bare(arc);
    if (admitted) {
      log_drop(arc);
      finish_in_order(0, false, {});
    }
    return intakes_.start(arc, admitted);
  }
  void count(Arc arc, std::int64_t now_ms, Callback<std::uint64_t> done) override {
    jobs_.run(maintenance_.count(arc, now_ms), std::move(done));
  }

  Place log_end() const override { return log_.end(); }
  void changes(Arc arc, Place since, std::size_t limit, Callback<Changes> done) override {
    jobs_.run(list_changes(core_, arc, since, log_.end(), limit), std::move(done));
  }
  void keep_log(Place since) override { core_.horizons.keep_log(since); }

  void set_memo(std::string memo) override {
    FAWN_CHECK(core_.options.stamped);
    if (core_.annals.set_memo(std::move(memo)) && core_.layout.format() > 1) {
      core_.annals.owe();
    }
  }
  const std::string& memo() const override { return core_.annals.memo(); }

  void set_budgets(std::uint64_t flash_bytes, std::uint64_t index_bytes) override {
    core_.set_budgets(flash_bytes, index_bytes);
    if (check_writable()) {
      space_.refresh();
    }
  }

  void convert() override {
    if (core_.options.conversion != Conversion::never && core_.layout.format() == 1 &&
        check_writable()) {
      catalogue_.request_conversion();
    }
  }

  void raise_floor(Version floor) override {
    if (core_.horizons.raise_floor(floor)) {
      maintenance_.reconsider();
      core_.notify();
    }
  }

  void scrub(Callback<std::vector<Entry>> done) override {
    jobs_.run(maintenance_.scrub(), std::move(done));
  }

  void copy(Arc arc, Follower follower, Callback<> copied) override {
    if (copy_) {
      const Error refusal{
          ErrorCode::already_exists,
          core_.directory.path() + " is being copied already; wait for that to end"};
      return jobs_.reply<void>(refusal, std::move(copied));
    }
    copy_ = std::make_shared<OrderedCopy>(core_, ordered_, throttle_, arc, std::move(follower));
    jobs_.run(run_copy(copy_), std::move(copied));
  }

  void end_copy() override {
    if (const std::shared_ptr<OrderedCopy> ended = std::move(copy_)) {
      ended->end();
    }
  }

  void compact(Callback<> done) override { maintain(&Maintenance::compact_all, std::move(done)); }
  void checkpoint(Callback<> done) override { maintain(&Maintenance::checkpoint, std::move(done)); }
  void accept_loss(Callback<> done) override {
    maintain(&Maintenance::accept_loss, std::move(done));
  }

  void close(Callback<> done) override { jobs_.run(shut_down(), std::move(done)); }

  Health health() const override {
    return {core_.condition.failure(), space_.is_full() || log_.is_blocked(),
            core_.condition.is_incomplete(), log_.stalled_for(),
            space_.room_for_callers(maintenance_.moving_bytes())};
  }

  EngineStats stats() const override {
    EngineStats stats = static_cast<const EngineStats&>(core_.counters);
    stats.format = core_.layout.format();
    stats.flash_budget_bytes = core_.options.tiering.flash_bytes;
    stats.index_budget_bytes = index_budget_bytes(core_);
    stats.written_bytes += log_.appended_bytes() + core_.runs.written_bytes();
    stats.keys = core_.index.size();
    stats.index_bytes = core_.index.bytes() + core_.segments.windows().size() * sizeof(Window);
    stats.segments = core_.segments.all().size();
    stats.disk_bytes = space_.disk_bytes();
    if (core_.layout.merges()) {
      const Holdings holdings = holdings_of(core_);
      const Partitions::Totals& runs = core_.partitions.totals();
      stats.keys = static_cast<std::uint64_t>(std::llround(holdings.keys));
      stats.live_bytes = static_cast<std::uint64_t>(holdings.live_bytes);
      stats.index_bytes += runs.ram_bytes;
      stats.runs = runs.runs;
      stats.run_bytes = runs.bytes;
      stats.log_bytes += runs.bytes;
      stats.owed_bytes = maintenance_.owed_bytes();
    }
    stats.busy = has_background_work() || is_trimming_;
    return stats;
  }

  std::vector<Finding> findings() const override { return core_.condition.findings(); }

private:
  /// A write, a drop or a sync that has yet to be answered.
  struct Waiting {
    Place end = 0;
    std::uint64_t settled = 0;
    std::uint64_t bytes = 0;
    bool needs_sync = false;
    Result<> refusal;
    Callback<> done;
  };

  Location append(const Record& record) {
    if (core_.lower_tier() != nullptr) {
      core_.lower_tier()->before_append(record);
    }
    return log_.append(record);
  }

  void log_drop(Arc arc) {
    core_.horizons.drop({arc, append(Record::bare(RecordKind::drop, arc.first, arc.last)).place()});
    if (copy_) {
      copy_->mirror(arc);
    }
  }

  Job<std::vector<Entry>> list_both(Arc arc) {
    // The summaries alone will do, unless a merge takes records out of them meanwhile.
    if (!core_.partitions.has_runs(arc)) {
      Result<std::vector<Entry>> listed = co_await list_arc(core_, settler_, arc);
      if (!core_.partitions.has_runs(arc)) {
        co_return listed;
      }
    }
    co_return co_await ordered_.list(arc);
  }

  /// `copy` keeps it alive after end_copy().
  static Job<> run_copy(std::shared_ptr<OrderedCopy> copy) { co_return co_await copy->run(); }

  Result<> check_writable() const {
    if (core_.condition.failure()) {
      return *core_.condition.failure();
    }
    if (core_.options.read_only || core_.condition.is_closing()) {
      return Error{ErrorCode::invalid_argument,
                   fmt::format("cannot change {}: it is {}", core_.directory.path(),
                               core_.condition.is_closing() ? "closed" : "open for reading only")};
    }
    return {};
  }

  Result<> check_room(std::uint64_t bytes, bool has_puts) {
    if (Result<> writable = check_writable(); !writable || core_.options.rationed) {
      return writable;
    }
    if (space_.admits(bytes, has_puts, maintenance_.moving_bytes())) {
      return core_.lower_tier() != nullptr ? core_.lower_tier()->admit(bytes, has_puts)
                                           : Result<>();
    }
    space_.refresh();
    return Error{ErrorCode::no_space,
                 fmt::format("cannot write to {}: the disk is full; delete keys or free some space",
                             core_.directory.path())};
  }

  Result<> admit(std::span<const Write> writes, std::uint64_t& bytes) {
    bool has_puts = false;
    for (const Write& write : writes) {
      if (Result<> checked = check_limits(write); !checked) {
        return checked;
      }
      bytes += head_bytes_min + record_alignment + write.key.size() + write.value.size();
      has_puts = has_puts || write.kind == Write::Kind::put;
    }
    return writes.empty() ? check_writable() : check_room(bytes, has_puts);
  }

  Result<> admit_bare(Arc arc) {
    const Result<> checked = check_arc(arc);
    return checked ? check_room(head_bytes_max, false) : checked;
  }

  void refuse(Result<> refusal, Callback<> done) {
    has_refused_ = has_refused_ || refusal.error().code == ErrorCode::no_space;
    waiting_.push_back({.refusal = std::move(refusal), .done = std::move(done)});
    core_.notify();
  }

  void finish_in_order(std::uint64_t bytes, bool needs_sync, Callback<> done) {
    waiting_.push_back({log_.end(), settler_.queued(), bytes, needs_sync, {}, std::move(done)});
    core_.counters.queued_bytes += bytes;
    if (needs_sync) {
      log_.request_sync();
    }
    if (log_.written() >= log_.end() || !core_.horizons.sweeps().empty()) {
      core_.notify();
    }
    if (log_.end() != end_at_last_tick_) {
      start_ticking();
    }
  }

  /// Runs while writes come, and twice more: to sync and mark them, and for a checkpoint.
  void start_ticking() {
    if (std::exchange(is_ticking_, true)) {
      return;
    }
    core_.executor.after(tick_period, lifetime_.guard([this] {
      is_ticking_ = false;
      if (check_writable()) {
        tick();
      }
    }));
  }

  void tick() {
    const bool is_quiet = std::exchange(end_at_last_tick_, log_.end()) == log_.end();
    log_.request_sync();
    if (!space_.is_full()) {
      log_.mark_synced();
    }
    maintenance_.reconsider();
    if (is_quiet) {
      maintenance_.on_quiet();
      sealer_.look_again();
    }
    if (!is_quiet || log_.synced() < log_.end()) {
      start_ticking();
    }
    core_.notify();
  }

  void on_change() {
    if (!core_.options.read_only && !core_.condition.is_closed()) {
      if (core_.condition.condemned() && !forgetting_summary_.is_started()) {
        // So that the next opening reads the segment, and reports or salvages it.
        forgetting_summary_ =
            core_.directory.remove({FileKind::summary, *core_.condition.condemned()});
      }
      space_.poke();
      sealer_.poke();
      maintenance_.poke();
    }
    trim_buffers();
    answer_writes();
  }

  bool has_background_work() const {
    return maintenance_.is_busy() || intakes_.is_busy() || sealer_.is_busy() || !settler_.is_idle();
  }

  void trim_buffers() {
    if (!is_trimming_ && core_.buffers.trim(is_ticking_ || has_background_work())) {
      is_trimming_ = true;
      core_.executor.after({}, lifetime_.guard([this] {
        is_trimming_ = false;
        trim_buffers();
      }));
    }
  }

  std::optional<Result<>> outcome_of(const Waiting& waiting) {
    if (!waiting.refusal) {
      // After a fresh look at the disk, so that a retry succeeds if space has been freed.
      const bool waits =
          waiting.refusal.error().code == ErrorCode::no_space && space_.is_refreshing();
      return waits ? std::nullopt : std::optional(waiting.refusal);
    }
    const bool is_stored = (waiting.needs_sync ? log_.synced() : log_.written()) >= waiting.end;
    if (core_.condition.failure()) {
      return is_stored ? Result<>() : Result<>(*core_.condition.failure());
    }
    const bool is_finished = is_stored && settler_.settled() >= waiting.settled &&
                             !sealer_.is_behind() && maintenance_.allows(waiting.bytes);
    return is_finished ? std::optional(Result<>()) : std::nullopt;
  }

  void answer_writes() {
    const std::weak_ptr<void> alive = alive_;
    // Not those that the callbacks add, or a caller that is refused could spin here.
    for (std::size_t left = waiting_.size(); left > 0 && !alive.expired(); --left) {
      std::optional<Result<>> outcome = outcome_of(waiting_.front());
      if (!outcome) {
        return;
      }
      FAWN_CHECK(waiting_.front().bytes <= core_.counters.queued_bytes);
      core_.counters.queued_bytes -= waiting_.front().bytes;
      const Callback<> done = std::move(waiting_.front().done);
      waiting_.pop_front();
      if (core_.condition.is_closing()) {
        core_.notify();
      }
      if (done) {
        done(std::move(*outcome));
      }
    }
  }

  void maintain(Job<> (Maintenance::*work)(), Callback<> done) {
    if (Result<> writable = check_writable(); !writable) {
      return jobs_.reply(std::move(writable), std::move(done));
    }
    jobs_.run((maintenance_.*work)(), std::move(done));
  }

  Job<> shut_down() {
    const bool is_first = core_.condition.begin_closing();
    core_.notify();
    Result<> result;
    if (is_first && !core_.options.read_only) {
      result = co_await maintenance_.close();
      sealer_.poke();
    }
    while (is_first ? sealer_.is_busy() || intakes_.is_busy() || space_.is_refreshing() ||
                          !waiting_.empty()
                    : !core_.condition.is_closed()) {
      co_await core_.changed();
    }
    core_.condition.finish_closing();
    core_.notify();
    lock_ = nullptr;
    co_return result;
  }

  Core core_;
  std::shared_ptr<void> lock_;
  Appender log_{core_};
  Gatherer gatherer_{core_, log_};
  Settler settler_{core_, log_, gatherer_};
  Sealer sealer_{core_, log_};
  Space space_{core_, log_};
  Ordered ordered_{core_, log_, gatherer_};
  Catalogue catalogue_{core_, log_, space_};
  Throttle throttle_{core_};
  Maintenance maintenance_{core_, log_, settler_, space_, ordered_, catalogue_, throttle_};
  Intakes intakes_{core_, log_, catalogue_};

  std::shared_ptr<OrderedCopy> copy_;
  std::deque<Waiting> waiting_;
  bool has_refused_ = false;  ///< For want of space, since the handover was last set.
  bool is_ticking_ = false;
  bool is_trimming_ = false;
  Place end_at_last_tick_ = 0;
  Job<> forgetting_summary_;
  Jobs jobs_;
  std::shared_ptr<void> alive_ = std::make_shared<bool>();
  Lifetime lifetime_;
};

Job<std::shared_ptr<Engine>> open_engine(Executor& executor, Disk& disk, EngineOptions options) {
  if (options.segment_bytes < 4096 || options.segment_bytes > 1 << 30) {
    co_return Error{ErrorCode::invalid_argument,
                    fmt::format("a segment size of {} bytes is not between 4 KiB and 1 GiB",
                                options.segment_bytes)};
  }
  if (options.directory.empty()) {
    co_return Error{ErrorCode::invalid_argument, "a store needs a directory"};
  }
  FAWN_TRY(fit_to_flash(options));
  std::set<std::uint32_t> distrusted;
  for (bool has_reserve = !options.read_only;;) {
    auto engine = std::make_shared<LogEngine>(executor, disk, options);
    Result<std::shared_ptr<Engine>> started = co_await engine->start(distrusted, has_reserve);
    if (started) {
      co_return started;
    }
    // Off the failed engine's own stack, before it is destroyed.
    co_await pause(executor);
    if (started.error().code == ErrorCode::no_space && std::exchange(has_reserve, false)) {
      // For a cold store, which writes files of its own as it opens. The other pieces stay.
      const Directory directory(disk, options.directory);
      FAWN_TRY(co_await directory.remove(reserve_name));
      FAWN_TRY(co_await directory.remove(first_piece));
    } else if (!engine->condemned() || !distrusted.insert(*engine->condemned()).second) {
      co_return started.error();
    }
  }
}

}  // namespace

void Engine::open(Executor& executor, Disk& disk, EngineOptions options,
                  Callback<std::shared_ptr<Engine>> done) {
  const auto opening = std::make_shared<Jobs>(executor);
  disk.adopt(opening);
  opening->run<std::shared_ptr<Engine>>(open_engine(executor, disk, std::move(options)),
                                        [&disk, work = opening.get(), done = std::move(done)](
                                            Result<std::shared_ptr<Engine>> engine) {
                                          disk.disown(work);
                                          done(std::move(engine));
                                        });
}

}  // namespace fawn::store
