#pragma once

#include <algorithm>
#include <chrono>
#include <thread>

#include "fawn/result.hpp"

namespace fawn::tools::transfer {

/// Decides how long a transfer that is under way waits for the cluster to come back. One that has
/// got nowhere yet does not wait, so that a wrong address shows at once.
class Patience {
public:
  explicit Patience(std::chrono::milliseconds timeout) : limit_(timeouts * timeout) {}

  void on_progress() {
    under_way_ = true;
    stuck_since_ = never;
  }

  /// Pauses before it says yes.
  bool allows_retry(const Error& error) {
    const auto now = Clock::now();
    stuck_since_ = std::min(stuck_since_, now);
    const bool passing =
        error.code == ErrorCode::unavailable || error.code == ErrorCode::unknown_outcome;
    if (!passing || !under_way_ || now - stuck_since_ > limit_) {
      return false;
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
    return true;
  }

private:
  using Clock = std::chrono::steady_clock;
  static constexpr Clock::time_point never = Clock::time_point::max();
  static constexpr int timeouts = 6;

  std::chrono::milliseconds limit_;
  bool under_way_ = false;
  Clock::time_point stuck_since_ = never;
};

}  // namespace fawn::tools::transfer
