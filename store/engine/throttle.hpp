#pragma once

#include "store/engine/core.hpp"

namespace fawn::store {

/// Shares the device between callers and background work. Background work yields to callers, until
/// it falls behind. From then on writers wait for it.
class Throttle {
public:
  enum class Work : std::uint8_t { none, reclaiming, checkpointing };

  explicit Throttle(Core& core) : core_(core) {}

  void set_behind(bool is_behind) { is_behind_ = is_behind; }
  bool is_behind() const { return is_behind_; }
  void set_work(Work work);

  /// Writes of this many bytes are about to finish. False if they must wait.
  bool allows(std::uint64_t bytes);
  /// Background work has freed this many bytes of the log.
  void earn(double bytes);

  /// Call between slices of work. While gets arrive, it spaces them out to the background rate.
  /// It fails once the store is being closed.
  Job<> pace(std::size_t bytes);
  /// The same for work that can wait, which yields to writes too.
  Job<> pace_gently(std::size_t bytes, bool is_urgent);

private:
  Job<> rest(std::size_t bytes);

  Core& core_;
  Work work_ = Work::none;
  bool is_behind_ = false;
  /// While behind: the bytes that writers may still add, earned by reclaiming as many.
  std::int64_t credit_ = 0;
  std::uint64_t gets_when_paced_ = 0;
  std::uint64_t calls_when_paced_ = 0;
};

}  // namespace fawn::store
