#include "store/engine/catalogue.hpp"

namespace fawn::store {
namespace {

template <class T>
void move_first(std::size_t count, std::vector<T>& from, std::vector<T>& to) {
  const auto end = from.begin() + static_cast<std::ptrdiff_t>(count);
  to.insert(to.end(), from.begin(), end);
  from.erase(from.begin(), end);
}

/// Reads that chose their records earlier may have yet to open the file.
template <class T>
Job<> wait_for_readers(Executor& executor, const std::vector<std::shared_ptr<T>>& files) {
  while (files.front().use_count() > 1) {
    co_await pause(executor, std::chrono::milliseconds(1));
  }
  co_return {};
}

}  // namespace

Manifest Catalogue::manifest() const {
  Manifest manifest{core_.layout.salt(),          core_.condition.is_incomplete(),
                    log_.last_synced_record(),    {},
                    core_.layout.has_cold_tier(), std::max(core_.layout.format(), format_wanted_),
                    core_.partitions.listings()};
  for (const auto& entry : core_.segments.all()) {
    if (entry.first <= segment_of(manifest.confirmed)) {
      manifest.segments.push_back(entry.first);
    }
  }
  return manifest;
}

void Catalogue::retire(SegmentPtr segment) {
  FAWN_CHECK(segment->bytes <= core_.counters.log_bytes);
  core_.counters.log_bytes -= segment->bytes;
  core_.files.close(*segment, FileKind::segment);
  core_.files.close(*segment, FileKind::summary);
  core_.segments.retire(*segment);
  retired_.push_back(std::move(segment));
}

void Catalogue::request_conversion() {
  format_wanted_ = store_format_max;
  core_.notify();
}

bool Catalogue::has_work() const {
  return !saving_.is_taken() && !removing_.is_taken() &&
         (is_stale() || core_.layout.format() < format_wanted_ || !retired_.empty() ||
          !unlisted_segments_.empty() || !unlisted_runs_.empty());
}

Job<> Catalogue::prepare() {
  constexpr std::uint64_t growth_bytes_max = 64;
  if (core_.reserve.holds_manifest_room()) {
    co_return {};
  }
  FAWN_TRY(co_await saving_.take());
  co_return saving_.end(
      co_await core_.reserve.prepare_manifest(manifest().encode().size() + growth_bytes_max));
}

Job<> Catalogue::save() {
  FAWN_TRY(co_await saving_.take());
  co_return saving_.end(co_await save_in_turn());
}

Job<> Catalogue::save_in_turn() {
  // A cut voids what came before it, so all that came before it must be durable.
  while (log_.synced() < core_.partitions.cut_max() && log_.synced() < log_.end()) {
    FAWN_TRY(co_await log_.sync());
  }
  if (core_.condition.is_closed()) {
    co_return Error{ErrorCode::unavailable, core_.directory.path() + " is closed"};
  }
  if (!core_.segments.all().empty()) {
    core_.partitions.tidy(core_.segments.all().begin()->second->place(0));
  }
  std::ranges::move(core_.partitions.take_displaced(), std::back_inserter(displaced_));
  const Manifest current = manifest();
  const std::uint64_t changes = core_.partitions.changes();
  const std::size_t retired = retired_.size();
  const Result<> saved = co_await core_.reserve.save_manifest(current);
  if (!saved && saved.error().code != ErrorCode::no_space) {
    core_.condition.fail(saved.error());
  }
  FAWN_TRY(saved);
  saved_changes_ = changes;
  move_first(retired, retired_, unlisted_segments_);
  move_first(displaced_.size(), displaced_, unlisted_runs_);
  if (core_.layout.format() != current.format) {
    core_.layout.adopt(current);
    core_.horizons.on_converted();
    if (core_.options.stamped) {
      core_.annals.owe();
    }
  }
  co_return {};
}

Job<> Catalogue::save_and_remove() {
  FAWN_TRY(co_await save());
  FAWN_TRY(co_await removing_.take());
  co_return removing_.end(co_await remove_unlisted());
}

Job<> Catalogue::remove_unlisted() {
  while (!unlisted_segments_.empty()) {
    FAWN_TRY(co_await wait_for_readers(core_.executor, unlisted_segments_));
    const FileName summary{FileKind::summary, unlisted_segments_.front()->number};
    const FileName segment{FileKind::segment, unlisted_segments_.front()->number};
    FAWN_TRY(co_await core_.directory.remove(summary));
    FAWN_TRY(co_await core_.reserve.recycle(segment));
    unlisted_segments_.erase(unlisted_segments_.begin());
    ++core_.counters.compactions;
  }
  const bool had_runs = !unlisted_runs_.empty();
  while (!unlisted_runs_.empty()) {
    FAWN_TRY(co_await wait_for_readers(core_.executor, unlisted_runs_));
    FAWN_TRY(co_await core_.runs.remove(unlisted_runs_.front()));
    unlisted_runs_.erase(unlisted_runs_.begin());
  }
  if (space_.is_full() || core_.options.tiering.flash_bytes != 0 || had_runs) {
    space_.refresh();
  }
  co_return {};
}

}  // namespace fawn::store
