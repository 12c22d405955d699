#include "store/engine/space.hpp"

#include <algorithm>

namespace fawn::store {
namespace {

constexpr Duration full_disk_poll = std::chrono::milliseconds(100);

}  // namespace

std::uint64_t Space::step_bytes() const {
  return std::min<std::uint64_t>(core_.options.segment_bytes, 1 << 20);
}

Job<> Space::start(std::uint64_t reserve_bytes) {
  reserve_bytes_ = reserve_bytes;
  refresh();
  while (is_refreshing()) {
    co_await core_.changed();
  }
  co_return {};
}

void Space::poke() {
  if (core_.failure) {
    return;
  }
  const std::uint64_t written = log_.appended_bytes() - log_.unwritten_bytes();
  const std::uint64_t interval = std::max(step_bytes(), std::min(free_bytes_ / 16, reserve_bytes_));
  if (!is_refreshing() && (core_.met_full_disk || written >= written_when_measured_ + interval)) {
    refresh();
  }
}

void Space::refresh() {
  is_stale_ = true;
  if (!job_.is_running()) {
    job_ = run();
  }
}

std::uint64_t Space::room() const {
  const std::uint64_t known = free_bytes_ + reserve_bytes_;
  return known - std::min(known, log_.appended_bytes() - written_when_measured_);
}

bool Space::admits(std::uint64_t bytes, bool has_puts, bool is_compacting) const {
  const std::uint64_t kept = has_puts        ? 2 * largest_segment_bytes_ + step_bytes() / 2
                             : is_compacting ? largest_segment_bytes_
                                             : step_bytes() / 8;
  return !log_.is_blocked() && room() >= bytes + kept;
}

Job<> Space::run() {
  while (std::exchange(is_stale_, false) && !core_.failure && !core_.is_closed) {
    // If the disk cannot be measured, the last figure stands.
    (void)co_await adjust_reserve();
  }
  if (is_full_ && !core_.failure && !core_.is_closed && !std::exchange(has_timer_, true)) {
    core_.executor.after(full_disk_poll, lifetime_.guard([this] {
      has_timer_ = false;
      refresh();
    }));
  }
  core_.notify();
  co_return {};
}

Job<> Space::adjust_reserve() {
  const bool met_full_disk = std::exchange(core_.met_full_disk, false);
  largest_segment_bytes_ = 0;
  for (const auto& entry : core_.segments.all()) {
    largest_segment_bytes_ = std::max<std::uint64_t>(largest_segment_bytes_, entry.second->bytes);
  }
  const std::uint64_t wanted = 2 * align_up(largest_segment_bytes_, 4096) + 2 * step_bytes();
  const std::uint64_t written = log_.appended_bytes() - log_.unwritten_bytes();
  const auto free =
      co_await call<std::uint64_t>(&Disk::free_bytes, core_.disk, core_.directory.path());
  written_when_measured_ = written;
  FAWN_TRY(free);
  free_bytes_ = *free;
  // It takes more room to leave the full state than to stay out of it, so that it does not flap.
  const std::uint64_t needed = wanted + step_bytes() * (is_full_ ? 2 : 1);
  is_full_ = met_full_disk || log_.is_blocked() || room() < needed;
  // A store that has been given a flash size starts with the reserve of its old, larger segments.
  if (core_.has_cold_tier && reserve_bytes_ > 2 * wanted) {
    FAWN_TRY(co_await core_.directory.remove(reserve_name));
    free_bytes_ += std::exchange(reserve_bytes_, 0);
  }
  if (!is_full_ && reserve_bytes_ < wanted) {
    const Result<> taken = co_await take_reserve(wanted);
    is_full_ = !taken && taken.error().code == ErrorCode::no_space;
  }
  if (is_full_ && reserve_bytes_ > 0) {
    FAWN_TRY(co_await core_.directory.remove(reserve_name));
    free_bytes_ += std::exchange(reserve_bytes_, 0);
  }
  co_return {};
}

Job<> Space::take_reserve(std::uint64_t bytes) {
  const OpenMode mode{.create = reserve_bytes_ == 0, .writable = true};
  FAWN_LET(file, co_await core_.directory.open(reserve_name, mode));
  free_bytes_ -= std::min(free_bytes_, bytes - reserve_bytes_);
  reserve_bytes_ = bytes;
  FAWN_TRY(co_await call(&File::allocate, **file, bytes));
  co_return co_await write_range(**file, 0, core_.header_of(reserve_name).encode());
}

}  // namespace fawn::store
