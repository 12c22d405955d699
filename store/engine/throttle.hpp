#pragma once

#include <array>

#include "store/engine/core.hpp"

namespace fawn::store {

/// Shares the device between callers and background work. Background work yields to callers, until
/// it falls behind. From then on writers wait for it.
class Throttle {
public:
  enum class Work : std::uint8_t { compacting, merging, other, none };

  explicit Throttle(Core& core) : core_(core) {}

  /// Of compacting or merging. While it is behind, writers get `share` of what it earns.
  void set_behind(Work work, bool is_behind, double share) {
    account_of(work).is_behind = is_behind;
    account_of(work).share = share;
  }
  bool is_behind() const { return accounts_[0].is_behind || accounts_[1].is_behind; }
  /// Of the writes that may finish while the work that is behind waits for its turn.
  void limit_debt(std::uint64_t bytes) { debt_limit_ = bytes; }
  void set_work(Work work);

  /// Writes of this many bytes are about to finish. False if they must wait.
  bool allows(std::uint64_t bytes);
  /// The compaction or merge that is under way has made up for this many bytes of writes.
  void earn(double bytes);

  /// Call between slices of work. While gets arrive, it spaces them out to the background rate.
  /// It fails once the store is being closed.
  Job<> pace(std::size_t bytes);
  /// The same for work that can wait, which yields to writes too.
  Job<> pace_gently(std::size_t bytes, bool is_urgent);
  /// The last call of that did yield.
  bool is_yielding() const { return is_yielding_; }

private:
  /// While its work is behind, writers may add only as much as that work has earned.
  struct Account {
    bool is_behind = false;
    double share = 0;
    std::int64_t credit = 0;
    std::int64_t debt = 0;  ///< Written while other work had its turn.
  };

  Account& account_of(Work work) { return accounts_.at(static_cast<std::size_t>(work)); }
  Job<> rest(std::size_t bytes);

  Core& core_;
  Work work_ = Work::none;
  std::uint64_t debt_limit_ = UINT64_MAX;
  std::array<Account, 2> accounts_;
  std::uint64_t gets_when_paced_ = 0;
  std::uint64_t calls_when_paced_ = 0;
  bool is_yielding_ = false;
};

}  // namespace fawn::store
