#pragma once

#include <algorithm>
#include <deque>
#include <functional>
#include <map>

#include "store/io/executor.hpp"

namespace fawn::sim {

/// An Executor in virtual time, which a unit test drives.
class ManualExecutor final : public store::Executor {
public:
  store::Instant now() const override { return now_; }
  store::WallTime wall_time() const override { return wall_origin_ + now_.time_since_epoch(); }
  void post(store::Task task) override { ready_.push_back(std::move(task)); }
  void when_idle(store::Task task) override { idle_.push_back(std::move(task)); }
  void after(store::Duration delay, store::Task task) override {
    timers_.emplace(now_ + std::max(delay, store::Duration::zero()), std::move(task));
  }

  /// Runs all that can run without time passing.
  void run_until_idle() { advance(store::Duration::zero()); }

  /// Lets `span` pass, running each task at its time.
  void advance(store::Duration span) {
    run_until([] { return false; }, span);
  }

  /// Runs tasks, skipping from timer to timer, until `condition` holds. False if it still does
  /// not when `patience` has passed.
  bool run_until(const std::function<bool()>& condition,
                 store::Duration patience = std::chrono::minutes(10)) {
    const store::Instant deadline = now_ + patience;
    while (!condition()) {
      if (!step(deadline)) {
        now_ = deadline;
        return false;
      }
    }
    return true;
  }

  void jump_wall_time(store::Duration by) { wall_origin_ += by; }

private:
  bool step(store::Instant deadline) {
    if (ready_.empty() && idle_.empty() && !timers_.empty() && timers_.begin()->first <= deadline) {
      now_ = timers_.begin()->first;
    }
    while (!timers_.empty() && timers_.begin()->first <= now_) {
      ready_.push_back(std::move(timers_.extract(timers_.begin()).mapped()));
    }
    std::deque<store::Task>& queue = ready_.empty() ? idle_ : ready_;
    if (queue.empty()) {
      return false;
    }
    const store::Task task = std::move(queue.front());
    queue.pop_front();
    task();
    return true;
  }

  store::Instant now_;
  store::WallTime wall_origin_{std::chrono::seconds(1'800'000'000)};
  std::deque<store::Task> ready_;
  std::deque<store::Task> idle_;
  std::multimap<store::Instant, store::Task> timers_;
};

}  // namespace fawn::sim
