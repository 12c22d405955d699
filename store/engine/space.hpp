#pragma once

#include "store/engine/appender.hpp"

namespace fawn::store {

/// Keeps a full disk from stopping the store for good.
///
/// A file named `reserve` holds back room for the writes on their way, for erases, and for the
/// compaction of one segment. It is given up when the disk fills, whoever fills it, and taken
/// again once there is room.
class Space {
public:
  Space(Core& core, const Appender& log) : core_(core), log_(log) {}

  /// Looks at the disk, and takes or gives up the reserve. `reserve_bytes` are on disk already.
  Job<> start(std::uint64_t reserve_bytes);
  /// Call when the log has moved on.
  void poke();
  /// Looks at the disk again soon.
  void refresh();

  bool is_full() const { return is_full_; }
  bool is_refreshing() const { return job_.is_running(); }
  std::uint64_t reserve_bytes() const { return reserve_bytes_; }
  /// What can still be appended, the reserve included.
  std::uint64_t room() const;
  bool admits(std::uint64_t bytes, bool has_puts, bool is_compacting) const;

private:
  Job<> run();
  Job<> adjust_reserve();
  Job<> take_reserve(std::uint64_t bytes);
  std::uint64_t step_bytes() const;

  Core& core_;
  const Appender& log_;
  std::uint64_t free_bytes_ = UINT64_MAX / 2;
  std::uint64_t written_when_measured_ = 0;
  std::uint64_t reserve_bytes_ = 0;
  std::uint64_t largest_segment_bytes_ = 0;
  bool is_full_ = false;
  bool is_stale_ = false;
  bool has_timer_ = false;
  Job<> job_;
  Lifetime lifetime_;
};

}  // namespace fawn::store
