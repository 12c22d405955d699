#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <utility>

namespace fawn::store {

using Duration = std::chrono::nanoseconds;
using Instant = std::chrono::time_point<std::chrono::steady_clock, Duration>;
using WallTime = std::chrono::time_point<std::chrono::system_clock, Duration>;
using Task = std::function<void()>;
/// Posts to an executor from any thread. Once the executor is gone it drops the task.
using Remote = std::function<void(Task)>;

/// One thread's time and its queue of work. No call runs its task before it returns.
class Executor {
public:
  virtual ~Executor() = default;

  /// Never goes back, and keeps counting while the process is paused.
  virtual Instant now() const = 0;
  /// May jump either way. For expiry and for people only.
  virtual WallTime wall_time() const = 0;

  /// Tasks run in the order in which they were posted.
  virtual void post(Task task) = 0;
  /// Runs once the tasks that are ready have run, before the thread waits for I/O: the moment to
  /// send off a batch.
  virtual void when_idle(Task task) = 0;
  virtual void after(Duration delay, Task task) = 0;
};

/// Lets an object hand out callbacks that do nothing once it is gone.
class Lifetime {
public:
  Lifetime() = default;
  Lifetime(const Lifetime&) = delete;
  Lifetime& operator=(const Lifetime&) = delete;
  ~Lifetime() { *alive_ = false; }

  template <class Callback>
  auto guard(Callback callback) const {
    return [alive = alive_, callback = std::move(callback)](auto&&... arguments) mutable {
      if (*alive) {
        callback(std::forward<decltype(arguments)>(arguments)...);
      }
    };
  }

private:
  std::shared_ptr<bool> alive_ = std::make_shared<bool>(true);
};

}  // namespace fawn::store
