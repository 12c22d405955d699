#include <fmt/core.h>

#include "store/tier/ledger.hpp"

/// The part of Ledger that writes to the cold store.
namespace fawn::store {
namespace {

using namespace std::chrono_literals;

constexpr Duration removal_delay = 1s;
constexpr Duration full_cold_disk_poll = 200ms;
/// A compaction that has failed is tried again after this many times as long as it took.
constexpr int rest_after_failure = 4;

}  // namespace

void Ledger::request_batch() {
  batches_wanted_ = tier_.state.batches + 1;
  if (!is_started_ || core_.options.read_only || std::exchange(is_posted_, true)) {
    return;
  }
  // Not inside a write, whose removal is noted before its record is in the log.
  core_.executor.post(lifetime_.guard([this] {
    is_posted_ = false;
    if (is_started_ && !writing_.is_running()) {
      writing_ = write_batches();
    }
  }));
}

void Ledger::request_batch_soon() {
  if (!std::exchange(has_timer_, true)) {
    core_.executor.after(removal_delay, lifetime_.guard([this] {
      has_timer_ = false;
      if (!open_.removals.empty()) {
        request_batch();
      }
    }));
  }
}

Job<> Ledger::make_room() {
  while (open_.put_bytes + open_.removals.bytes() >= batch_bytes() && !is_blocked_ &&
         flash_.is_writable()) {
    request_batch();
    co_await core_.changed();
  }
  if (is_blocked_) {
    co_return co_await flush();
  }
  co_return {};
}

Job<> Ledger::flush() {
  request_batch();
  for (const std::uint64_t wanted = batches_wanted_; batches_written_ < wanted;) {
    if (failure_) {
      co_return *failure_;
    }
    if (is_blocked_ || !is_started_) {
      co_return Error{is_blocked_ ? ErrorCode::unavailable : ErrorCode::invalid_argument,
                      fmt::format("cannot write to {}: it is {}", binding().path(),
                                  is_blocked_ ? "on a full disk" : "closed")};
    }
    co_await core_.changed();
  }
  co_return {};
}

Job<> Ledger::settle_before(Place place) {
  if (settled_ < place || !open_.puts.empty() || (batch_ && !batch_->puts.empty())) {
    FAWN_TRY(co_await flush());
  }
  if (binding().batches < batches_written_) {
    // From here on, a cold store that has lost these batches is known for what it is.
    tier_.binding.batches = batches_written_;
    const Result<> saved = co_await save_binding();
    if (!saved && saved.error().code != ErrorCode::no_space) {
      co_return saved;
    }
  }
  co_return {};
}

Job<> Ledger::write_batches() {
  while (!failure_ && batches_written_ < batches_wanted_) {
    const Result<> written = co_await write_batch();
    if (!written) {
      failure_ = written.error();
      if (failure_->code == ErrorCode::damaged && !core_.condition.failure()) {
        (void)co_await condemn(*failure_);
      }
      core_.condition.fail(written.error());
    }
    core_.notify();
  }
  co_return {};
}

Job<> Ledger::write_batch() {
  Changes changes = std::exchange(open_, {});
  sealed_ = std::move(changes.removals);
  batch_ = std::make_shared<ColdBatch>();
  batch_->puts.reserve(changes.puts.size());
  for (auto& put : changes.puts) {
    batch_->puts.push_back(std::move(put.second));
  }
  changes.puts.clear();
  ++tier_.state.batches;
  tier_.state.applied = flash_.log.end();
  core_.notify();

  FAWN_TRY(co_await flash_.log.sync());
  FAWN_TRY(co_await add_removals(*batch_));
  batch_->state = tier_.state.encode();
  // Earlier reads must not see these removals, and those that overlap the batch may need them.
  FAWN_TRY(co_await wait_for_readers());
  FAWN_TRY(co_await apply());
  FAWN_TRY(co_await wait_for_readers());

  has_erased_ = has_erased_ || !sealed_.empty();
  has_written_ = true;
  for (const Arc& arc : batch_->drops) {
    doubt(arc);
  }
  sealed_ = {};
  batch_ = nullptr;
  (void)co_await measure_space();  // If it cannot be measured, the last figure stands.
  batches_written_ = tier_.state.batches;
  settled_ = tier_.state.applied;
  ++core_.counters.cold_writes;
  co_return {};
}

Job<> Ledger::wait_for_readers() {
  const std::weak_ptr<Readers> earlier = readers_;
  readers_->on_end = lifetime_.guard([this] { core_.notify(); });
  readers_ = std::make_shared<Readers>();
  while (!earlier.expired()) {
    co_await core_.changed();
  }
  co_return {};
}

/// Looks up those that name no key, and leaves out the drops of arcs that are empty.
Job<> Ledger::add_removals(ColdBatch& batch) {
  for (const Removals::Dropped& dropped : sealed_.arcs()) {
    const std::vector<Arc> arcs(1, dropped.arc);
    FAWN_LET(page, co_await call<ColdPage>(&ColdStore::scan, store(), arcs, 0));
    if (!page->records.empty() || !page->gaps.empty()) {
      batch.drops.push_back(dropped.arc);
      tally().doubt(dropped.arc);
    }
  }
  std::vector<Arc> keyless;
  for (const auto& [position, removal] : sealed_.records()) {
    if (removal.key.empty()) {
      keyless.push_back({position, position});
    } else {
      batch.erases.push_back({position, removal.key});
    }
  }
  std::ranges::sort(keyless, {}, &Arc::first);
  while (!keyless.empty()) {
    FAWN_LET(page, co_await call<ColdPage>(&ColdStore::scan, store(), keyless, page_bytes()));
    if (!page->gaps.empty()) {
      co_return outcome_of_gaps();
    }
    for (const ColdRecord& record : page->records) {
      if (sealed_.covers(record.position, record.key, record.attributes.version)) {
        batch.erases.push_back({record.position, record.key});
      }
    }
    keyless = std::move(page->rest);
  }
  co_return {};
}

Job<> Ledger::apply() {
  for (;;) {
    const Result<> applied = co_await call(&ColdStore::apply, store(), batch_);
    is_blocked_ = !applied && applied.error().code == ErrorCode::no_space;
    if (!is_blocked_ || core_.condition.is_closing() || core_.condition.failure()) {
      co_return applied;
    }
    is_full_ = true;
    core_.notify();
    co_await pause(core_.executor, full_cold_disk_poll);
  }
}

Job<> Ledger::measure_space() {
  FAWN_LET(free, co_await call<std::uint64_t>(&Disk::free_bytes, core_.disk, binding().path()));
  free_bytes_ = *free;
  review_space();
  core_.notify();
  co_return {};
}

/// Destaging stops early, because the cold store needs room to erase and to compact. It stops for
/// a segment that would take that room too: a batch that does not fit holds up every later erase.
void Ledger::review_space() {
  const std::uint64_t kept = std::min(binding().flash_bytes / 4, std::uint64_t{4} << 30);
  const SegmentPtr next = core_.segments.from(0);
  const std::uint64_t needed =
      std::max<std::uint64_t>(kept, kept / 2 + (next ? next->live_bytes : 0)) +
      store().compaction_bytes();
  is_full_ = is_blocked_ || free_bytes_ < needed;
  is_nearly_blocked_ = is_blocked_ || free_bytes_ < kept / 2;
  if (is_full_ && !watching_.is_running()) {
    watching_ = watch_space();
  }
}

Job<> Ledger::watch_space() {
  co_await pause(core_.executor, full_cold_disk_poll);
  Instant retry_at = Instant::max();
  while (is_full_ && flash_.is_writable()) {
    // Even an empty batch leaves the state before it as garbage. That is worth a compaction only
    // when it would otherwise use up the room for erases.
    const Instant began = core_.executor.now();
    if (has_erased_ || (has_written_ && is_nearly_blocked_) || began >= retry_at) {
      has_erased_ = has_written_ = false;
      const Result<> compacted = co_await call(&ColdStore::compact, store());
      const Instant ended = core_.executor.now();
      retry_at = compacted ? Instant::max() : ended + (ended - began) * rest_after_failure;
    }
    (void)co_await measure_space();
    co_await pause(core_.executor, full_cold_disk_poll);
  }
  co_return {};
}

Job<> Ledger::save_binding() {
  while (std::exchange(is_saving_, true)) {
    co_await core_.changed();
  }
  const Result<> saved = co_await store::save_binding(core_.directory, binding());
  is_saving_ = false;
  core_.notify();
  if (!saved && saved.error().code != ErrorCode::no_space) {
    core_.condition.fail(saved.error());
  }
  co_return saved;
}

/// So that the next opening salvages the cold store, if it may.
Job<> Ledger::condemn(Error error) {
  if (!core_.condition.is_closing() && !std::exchange(tier_.binding.is_damaged, true)) {
    (void)co_await save_binding();
  }
  core_.condition.fail(error);
  co_return {};
}

Job<> Ledger::accept_loss() {
  if (!std::exchange(tier_.binding.incomplete, false)) {
    co_return {};
  }
  const Result<> saved = co_await save_binding();
  tier_.binding.incomplete = !saved;
  co_return saved;
}

}  // namespace fawn::store
