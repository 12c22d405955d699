#include "store/engine/space.hpp"

#include <algorithm>

#include "store/check.hpp"

namespace fawn::store {
namespace {

constexpr Duration full_disk_poll = std::chrono::milliseconds(100);
/// Another program can fill the disk while the store is idle.
constexpr Duration rationed_disk_poll = std::chrono::milliseconds(500);

}  // namespace

Job<> Space::start(bool may_fill) {
  may_fill_ = may_fill;
  refresh();
  while (is_refreshing()) {
    co_await core_.changed();
  }
  may_fill_ = true;
  co_return {};
}

std::uint64_t Space::disk_bytes() const {
  std::uint64_t bytes = core_.counters.log_bytes + core_.counters.checkpoint_bytes +
                        reserve_bytes() + core_.runs.disk_bytes();
  for (const auto& entry : core_.segments.all()) {
    bytes += entry.second->summary_bytes;
  }
  return bytes;
}

void Space::poke() {
  if (core_.condition.failure()) {
    return;
  }
  const std::uint64_t written = given_bytes() - log_.unwritten_bytes();
  // Another program may have taken the free space, and what is written unawares uses the reserve.
  const std::uint64_t interval =
      std::max(step_bytes(), std::min(free_bytes_ / 16, core_.reserve.piece_bytes() / 8));
  if (!is_refreshing() &&
      (core_.condition.has_met_full_disk() || written >= written_when_measured_ + interval)) {
    refresh();
  }
}

void Space::refresh() {
  is_stale_ = true;
  if (!job_.is_running()) {
    job_ = run();
  }
}

std::uint64_t Space::room_beyond(std::uint64_t kept_bytes) const {
  FAWN_CHECK(written_when_measured_ <= given_bytes());
  const std::uint64_t used = given_bytes() - written_when_measured_ + kept_bytes;
  return room_when_measured_ - std::min(room_when_measured_, used);
}

std::uint64_t Space::room() const {
  return room_beyond(step_bytes() / 8);
}

std::uint64_t Space::largest_segment_bytes() const {
  const Segment* const active = log_.active();
  return std::max<std::uint64_t>(largest_segment_bytes_, active != nullptr ? active->bytes : 0);
}

/// A piece holds any segment there is, and what the active one may gain before the next look. In a
/// rationed store it covers that segment's end too, lest it grow into room that callers count on.
std::uint64_t Space::piece_bytes_for(std::uint64_t segment_bytes) const {
  const std::uint64_t limit = log_.segment_limit();
  std::uint64_t grown = segment_bytes + step_bytes();
  if (core_.options.rationed) {
    grown += log_.closing_bytes(std::min(grown, limit));
  }
  return align_up(std::max(segment_bytes, std::min(grown, limit + log_.closing_bytes(limit))),
                  4096);
}

/// Some is kept for a compaction that has yet to start, since nothing else wins room back.
std::uint64_t Space::kept_from_erases(std::uint64_t moving_bytes) const {
  // With runs, an erase frees nothing in the log, and its marker must be moved too.
  const std::uint64_t least =
      core_.partitions.totals().runs > 0 ? log_.segment_limit() : step_bytes() / 4;
  return std::max(moving_bytes, least) + step_bytes() / 8 + estimate_error_bytes();
}

/// A rationed store cannot refuse a write, so it allows for what its caller cannot count: stamps,
/// padding, and the ends of segments.
std::uint64_t Space::estimate_error_bytes() const {
  return core_.options.rationed ? core_.reserve.pieces() * std::uint64_t{2048} : 0;
}

/// Erases of keys from all over the log free nothing until some segment is worth compacting, so
/// the room for their tombstones grows with the store.
std::uint64_t Space::kept_from_puts(std::uint64_t piece_bytes) const {
  return core_.reserve.pieces() * piece_bytes +
         (core_.counters.log_bytes + core_.partitions.totals().bytes) / 32;
}

/// Copies may have half of the reserve. But a batch takes a whole piece for each segment that it
/// fills, and a segment may end when it is half full.
std::uint64_t Space::room_for_copies(std::uint64_t largest_segment, std::uint64_t piece) const {
  const std::uint64_t kept =
      std::max(largest_segment + step_bytes() + estimate_error_bytes(), kept_from_puts(piece) / 2);
  const std::uint64_t free = room_beyond(std::max(kept, core_.reserve.piece_bytes()));
  const std::uint64_t held_by_piece = std::min<std::uint64_t>(piece, log_.segment_limit() / 2);
  return free + (room_beyond(kept) - free) * held_by_piece / piece;
}

Room Space::room_for_callers(std::uint64_t moving_bytes) const {
  if (log_.is_blocked()) {
    return {};
  }
  const std::uint64_t pieces = core_.reserve.pieces();
  const std::uint64_t largest = largest_segment_bytes();
  const std::uint64_t piece = piece_bytes_for(largest);
  const std::uint64_t spare = room_beyond(kept_from_puts(piece));
  // While segments are still growing, each byte that is put adds one to every piece.
  const std::uint64_t growth =
      pieces * (std::max(piece, piece_bytes_for(log_.segment_limit())) - piece);
  return {.puts = is_full() ? 0 : std::max(spare / (pieces + 1), spare - std::min(spare, growth)),
          .copies = room_for_copies(largest, piece),
          .erases = room_beyond(kept_from_erases(moving_bytes))};
}

bool Space::admits(std::uint64_t bytes, bool has_puts, std::uint64_t moving_bytes) const {
  const std::uint64_t pieces = core_.partitions.totals().runs > 0 ? 3 : 2;
  const std::uint64_t kept = has_puts ? pieces * largest_segment_bytes_ + step_bytes() / 2
                                      : kept_from_erases(moving_bytes);
  return !log_.is_blocked() && room_beyond(kept) >= bytes;
}

Job<> Space::run() {
  while (std::exchange(is_stale_, false) && !core_.condition.failure() &&
         !core_.condition.is_closed()) {
    // If the disk cannot be measured, the last figure stands.
    (void)co_await adjust_reserve();
  }
  const Duration poll = is_full() ? full_disk_poll : rationed_disk_poll;
  const Instant due = core_.executor.now() + poll;
  if ((is_full() || core_.options.rationed) && !core_.condition.failure() &&
      !core_.condition.is_closed() && due < next_look_) {
    next_look_ = due;
    core_.executor.after(poll, lifetime_.guard([this, due] {
      if (next_look_ == due) {
        next_look_ = Instant::max();
        refresh();
      }
    }));
  }
  core_.notify();
  co_return {};
}

Job<> Space::measure() {
  while (log_.is_housing()) {
    co_await core_.changed();
  }
  const std::uint64_t written = given_bytes() - log_.unwritten_bytes();
  const std::uint64_t held = core_.reserve.piece_bytes() + log_.housed_room();
  FAWN_LET(free,
           co_await call<std::uint64_t>(&Disk::free_bytes, core_.disk, core_.directory.path()));
  written_when_measured_ = written;
  free_bytes_ = *free;
  is_at_flash_size_ = false;
  if (const Tiering& tiering = core_.options.tiering;
      tiering.flash_bytes != 0 && tiering.cold_directory.empty()) {
    // With the files that it has for a while: a second checkpoint, and one that is allocated ahead.
    const std::uint64_t used = disk_bytes() - log_.unwritten_bytes() +
                               core_.counters.checkpoint_bytes + log_.segment_limit();
    const std::uint64_t left = tiering.flash_bytes - std::min(tiering.flash_bytes, used);
    is_at_flash_size_ = left < free_bytes_;
    free_bytes_ = std::min(free_bytes_, left);
  }
  room_when_measured_ = free_bytes_ + held;
  co_return {};
}

Job<> Space::adjust_reserve() {
  bool met_full_disk = core_.condition.take_met_full_disk();
  largest_segment_bytes_ = 0;
  for (const auto& entry : core_.segments.all()) {
    largest_segment_bytes_ = std::max<std::uint64_t>(largest_segment_bytes_, entry.second->bytes);
  }
  const std::uint64_t piece = piece_bytes_for(largest_segment_bytes_);
  FAWN_TRY(co_await measure());
  const std::uint64_t held = core_.reserve.disk_bytes();
  if (may_fill_ && !log_.is_blocked()) {
    const Result<> filled = co_await core_.reserve.fill(piece, free_bytes_);
    met_full_disk = met_full_disk || (!filled && filled.error().code == ErrorCode::no_space);
  }
  if (core_.reserve.disk_bytes() != held) {
    FAWN_TRY(co_await measure());
  }
  const std::uint64_t spare = core_.runs.spare_bytes();
  if (may_fill_ && !log_.is_blocked()) {
    (void)co_await core_.runs.fill_spare(free_bytes_);
  }
  if (core_.runs.spare_bytes() != spare) {
    FAWN_TRY(co_await measure());
  }
  // It takes more room to leave the full state than to stay out of it, so that it does not flap.
  const std::uint64_t needed = kept_from_puts(piece) + step_bytes() * (is_full() ? 3 : 2);
  const bool is_full = met_full_disk || log_.is_blocked() || room_beyond(needed) == 0;
  core_.condition.set_disk_full(is_full);
  if (is_full && is_at_flash_size_ && !std::exchange(has_warned_, true)) {
    core_.warn(core_.directory.path() +
               " has reached its flash size; raise --flash-size, or delete keys");
  }
  co_return {};
}

}  // namespace fawn::store
