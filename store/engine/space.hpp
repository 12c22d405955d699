#pragma once

#include "store/engine/appender.hpp"

namespace fawn::store {

/// Watches the disk, keeps the reserve filled, and says what still fits.
class Space {
public:
  Space(Core& core, const Appender& log) : core_(core), log_(log) {}

  /// Looks at the disk for the first time. The reserve is filled only if `may_fill`.
  Job<> start(bool may_fill);
  /// Call when the log has moved on.
  void poke();
  /// Looks at the disk again soon.
  void refresh();

  bool is_full() const { return core_.condition.is_disk_full(); }
  bool is_refreshing() const { return job_.is_running(); }
  std::uint64_t reserve_bytes() const { return core_.reserve.disk_bytes(); }
  /// Of all the store's files.
  std::uint64_t disk_bytes() const;
  /// What a new file could take, with no help from the reserve.
  std::uint64_t free_bytes() const {
    return room_beyond(core_.reserve.piece_bytes() + log_.housed_room());
  }
  /// What compaction may append, the reserve included.
  std::uint64_t room() const;
  /// What callers may append, while compaction has `moving_bytes` left to move.
  Room room_for_callers(std::uint64_t moving_bytes) const;
  bool admits(std::uint64_t bytes, bool has_puts, std::uint64_t moving_bytes) const;

private:
  Job<> run();
  Job<> adjust_reserve();
  Job<> measure();
  std::uint64_t given_bytes() const { return log_.appended_bytes() + core_.runs.written_bytes(); }
  std::uint64_t step_bytes() const { return space_step_bytes(core_.options); }
  std::uint64_t room_beyond(std::uint64_t kept_bytes) const;
  std::uint64_t largest_segment_bytes() const;
  std::uint64_t piece_bytes_for(std::uint64_t segment_bytes) const;
  std::uint64_t estimate_error_bytes() const;
  std::uint64_t kept_from_puts(std::uint64_t piece_bytes) const;
  std::uint64_t room_for_copies(std::uint64_t largest_segment, std::uint64_t piece) const;
  std::uint64_t kept_from_erases(std::uint64_t moving_bytes) const;

  Core& core_;
  const Appender& log_;
  std::uint64_t free_bytes_ = UINT64_MAX / 2;
  std::uint64_t room_when_measured_ = UINT64_MAX / 2;
  std::uint64_t written_when_measured_ = 0;
  std::uint64_t largest_segment_bytes_ = 0;
  bool may_fill_ = true;
  bool is_at_flash_size_ = false;  ///< That limits it, and not the disk.
  bool has_warned_ = false;
  bool is_stale_ = false;
  Instant next_look_ = Instant::max();
  Job<> job_;
  Lifetime lifetime_;
};

}  // namespace fawn::store
