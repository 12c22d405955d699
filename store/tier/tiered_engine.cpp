#include "store/tier/tiered_engine.hpp"

#include <fmt/core.h>

#include "store/tier/census.hpp"
#include "store/tier/copy.hpp"
#include "store/tier/extracts.hpp"
#include "store/tier/reader.hpp"
#include "store/tier/runs_down.hpp"

namespace fawn::store {
namespace {

/// FlashStore: docs/tiering.md says how the parts fit together.
class TieredEngine final : public Engine {
public:
  TieredEngine(std::shared_ptr<Engine> owner, const Flash& flash, ColdTier tier)
      : log_engine_(std::move(owner)), flash_(flash), ledger_(flash, std::move(tier)) {}

  Job<> start() {
    Result<> started = co_await ledger_.start();
    core_.layout.add_cold_tier();
    if (started && !core_.options.read_only) {
      started = co_await move_runs_down(flash_, ledger_);
    }
    if (!started) {
      (void)co_await call(&ColdStore::close, ledger_.store());
      co_return started;
    }
    core_.set_lower_tier(recycler_);
    ledger_.on_doubt = [this] { census_.poke(); };
    census_.poke();
    co_return {};
  }

  void get(std::span<const Lookup> lookups, Answers done) override {
    reader_.get(lookups, std::move(done));
  }

  void fetch(std::span<const Entry> entries, std::size_t bytes_limit, Answers done) override {
    reader_.fetch(entries, bytes_limit, std::move(done));
  }

  void list(Arc arc, Callback<std::vector<Entry>> done) override {
    jobs_.run(reader_.list(arc), std::move(done));
  }

  void scan(Arc arc, ExtractLimits limits, Callback<Extract> done) override {
    jobs_.run(extracts_.scan(arc, limits), std::move(done));
  }
  void look(std::vector<Position> positions, std::size_t bytes_limit,
            Callback<Extract> done) override {
    jobs_.run(extracts_.look(std::move(positions), bytes_limit), std::move(done));
  }
  std::unique_ptr<Intake> take_in(Arc arc) override {
    return intake_by_writes(core_.executor, *this, arc);
  }
  void count(Arc arc, std::int64_t now_ms, Callback<std::uint64_t> done) override {
    jobs_.run(extracts_.count(arc, now_ms), std::move(done));
  }

  Place log_end() const override { return log_engine_->log_end(); }
  void changes(Arc arc, Place since, std::size_t limit, Callback<Changes> done) override {
    log_engine_->changes(arc, since, limit, std::move(done));
  }
  void keep_log(Place since) override { log_engine_->keep_log(since); }
  void set_memo(std::string memo) override { log_engine_->set_memo(std::move(memo)); }
  const std::string& memo() const override { return log_engine_->memo(); }
  void set_budgets(std::uint64_t /*flash_bytes*/, std::uint64_t /*index_bytes*/) override {}
  void convert() override { log_engine_->convert(); }

  void write(std::span<const Write> writes, Callback<> done) override {
    const Place before = flash_.log.end();
    log_engine_->write(writes, std::move(done));
    for (const Write& write : flash_.log.end() == before ? writes.first(0) : writes) {
      reader_.cache.on_write(write);
      if (copy_) {
        copy_->mirror(write);
      }
    }
  }

  void drop(Arc arc, Callback<> done) override {
    const Place before = flash_.log.end();
    log_engine_->drop(arc, std::move(done));
    if (flash_.log.end() != before) {
      reader_.cache.clear();
      if (copy_) {
        copy_->mirror(arc);
      }
    }
  }

  void raise_floor(Version floor) override {
    log_engine_->raise_floor(floor);
    ledger_.on_floor(floor);
  }

  void copy(Arc arc, Follower follower, Callback<> copied) override {
    if (copy_) {
      const Error refusal{
          ErrorCode::already_exists,
          core_.directory.path() + " is being copied already; wait for that to end"};
      return jobs_.reply<void>(refusal, std::move(copied));
    }
    copy_ = std::make_shared<TierCopy>(flash_, ledger_, arc, std::move(follower));
    jobs_.run(run_copy(copy_), std::move(copied));
  }

  void end_copy() override {
    if (const std::shared_ptr<TierCopy> ended = std::move(copy_)) {
      ended->end();
    }
  }

  void sync(Callback<> done) override { log_engine_->sync(std::move(done)); }
  void checkpoint(Callback<> done) override { log_engine_->checkpoint(std::move(done)); }
  void set_handover(Handover handover, Callback<> done) override {
    log_engine_->set_handover(handover, std::move(done));
  }
  void stamp(const Stamp& stamp, Callback<> done) override {
    log_engine_->stamp(stamp, std::move(done));
  }
  const Stamps& stamps() const override { return log_engine_->stamps(); }
  Handover handover() const override { return log_engine_->handover(); }
  std::vector<Finding> findings() const override { return log_engine_->findings(); }

  void scrub(Callback<std::vector<Entry>> done) override {
    jobs_.run(scrub_both(), std::move(done));
  }
  void compact(Callback<> done) override { jobs_.run(compact_both(), std::move(done)); }
  void accept_loss(Callback<> done) override { jobs_.run(accept_both(), std::move(done)); }
  void close(Callback<> done) override { jobs_.run(close_both(), std::move(done)); }

  Health health() const override {
    Health health = log_engine_->health();
    health.full = health.full || recycler_.is_full();
    health.incomplete = health.incomplete || ledger_.binding().incomplete;
    health.stalled_for = std::max(health.stalled_for, recycler_.stalled_for());
    health.room = recycler_.within_flash_size(health.room);
    return health;
  }

  EngineStats stats() const override {
    EngineStats stats = log_engine_->stats();
    stats.cold_keys = ledger_.tally().keys();
    stats.cold_disk_bytes = ledger_.store().disk_bytes();
    stats.keys += stats.cold_keys;
    stats.live_bytes += ledger_.tally().bytes();
    stats.log_bytes += ledger_.tally().bytes();
    stats.index_bytes += recycler_.recency.bytes();
    stats.busy = stats.busy || ledger_.is_busy() || census_.is_busy();
    return stats;
  }

private:
  /// `copy` keeps it alive after end_copy().
  Job<> run_copy(std::shared_ptr<TierCopy> copy) { co_return co_await copy->run(stats().keys); }

  Job<std::vector<Entry>> scrub_both() {
    FAWN_LET(damaged, co_await call<std::vector<Entry>>(&Engine::scrub, *log_engine_));
    FAWN_TRY(co_await census_.count_all());
    co_return damaged;
  }

  Job<> compact_both() {
    FAWN_TRY(co_await call(&Engine::compact, *log_engine_));
    FAWN_TRY(co_await census_.count_all());
    FAWN_TRY(co_await ledger_.flush());
    co_return co_await call(&ColdStore::compact, ledger_.store());
  }

  Job<> accept_both() {
    FAWN_TRY(co_await call(&Engine::accept_loss, *log_engine_));
    co_return co_await ledger_.accept_loss();
  }

  Job<> close_both() {
    const Result<> closed = co_await call(&Engine::close, *log_engine_);
    FAWN_TRY(co_await ledger_.close());
    co_return closed;
  }

  std::shared_ptr<Engine> log_engine_;
  Flash flash_;
  Core& core_ = flash_.core;
  Ledger ledger_;
  Recycler recycler_{flash_, ledger_};
  TierReader reader_{flash_, ledger_, recycler_};
  Census census_{flash_, ledger_};
  ListedExtracts extracts_{*this};
  std::shared_ptr<TierCopy> copy_;
  Jobs jobs_{core_.executor};
};

}  // namespace

Result<> fit_to_flash(EngineOptions& options) {
  constexpr std::uint64_t flash_bytes_min = 64 << 10;
  const Tiering& tiering = options.tiering;
  if (options.read_only) {
    return {};
  }
  if (tiering.flash_bytes == 0) {
    return tiering.cold_directory.empty()
               ? Result<>()
               : Error{ErrorCode::invalid_argument, "a cold directory needs a flash size"};
  }
  if (tiering.flash_bytes < flash_bytes_min) {
    return Error{ErrorCode::invalid_argument,
                 fmt::format("a flash size of {} bytes is under 64 KiB", tiering.flash_bytes)};
  }
  options.segment_bytes = std::clamp<std::uint64_t>(align_down(tiering.flash_bytes / 64, 4096),
                                                    4096, options.segment_bytes);
  return {};
}

Job<std::shared_ptr<Engine>> add_cold_tier(std::shared_ptr<Engine> owner, Flash flash) {
  FAWN_LET(tier, co_await open_cold_tier(flash.core, flash.log.end()));
  if (!tier->store) {
    co_return owner;
  }
  auto engine = std::make_shared<TieredEngine>(std::move(owner), flash, std::move(*tier));
  FAWN_TRY(co_await engine->start());
  co_return std::shared_ptr<Engine>(std::move(engine));
}

}  // namespace fawn::store
