#pragma once

#include "store/check.hpp"
#include "store/engine/core.hpp"

namespace fawn::store {

/// Lets jobs run one at a time, in the order in which they ask.
class Turns {
public:
  explicit Turns(Core& core) : core_(core) {}

  Job<> take() {
    const std::uint64_t mine = next_++;
    while (turn_ != mine) {
      co_await core_.changed();
    }
    co_return {};
  }

  void end() {
    FAWN_CHECK(turn_ < next_);
    ++turn_;
    core_.notify();
  }
  /// Yields `result`, the outcome of the turn's work.
  Result<> end(Result<> result) {
    core_.condition.note_outcome(result);
    end();
    return result;
  }

  bool is_taken() const { return turn_ != next_; }
  bool has_waiters() const { return next_ > turn_ + 1; }

private:
  Core& core_;
  std::uint64_t turn_ = 0;
  std::uint64_t next_ = 0;
};

}  // namespace fawn::store
