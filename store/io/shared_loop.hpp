#pragma once

#include <semaphore.h>

#include <atomic>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>
#include <vector>

#include "store/io/disk_loop.hpp"
#include "store/io/doorbell.hpp"

namespace fawn::store {

/// Lets many threads make blocking calls on one DiskLoop. Callers turn the loop themselves, so a
/// lone caller waits for no other thread. Of several, one polls the disk and the rest sleep until
/// their calls finish. A thread of its own turns the loop while nobody calls.
class SharedLoop {
public:
  /// One thread's wait.
  class Call {
  public:
    explicit Call(SharedLoop& loop) : loop_(loop) { ::sem_init(&woken_, 0, 0); }
    Call(const Call&) = delete;
    Call& operator=(const Call&) = delete;
    ~Call() { ::sem_destroy(&woken_); }

    /// The caller may return at once, so nothing of its may be touched afterwards.
    void finish() { loop_.finish(*this); }

  private:
    friend SharedLoop;

    SharedLoop& loop_;
    sem_t woken_{};
    bool is_finished_ = false;
    bool is_asleep_ = false;
    bool was_woken_to_return_ = false;  // Otherwise to turn the loop.
  };

  static Result<std::shared_ptr<SharedLoop>> create(IoMethod method);
  explicit SharedLoop(std::unique_ptr<DiskLoop> loop);
  /// No call may be running.
  ~SharedLoop();

  /// Calls `start(loop, call)` with the loop to itself, and returns after call.finish().
  template <class Start>
  void run(const Start& start) {
    Call call(*this);
    ++arriving_;
    Lock lock = enter();
    start(*loop_, call);
    wait(lock, call);
  }

  /// Calls `task` with the loop to itself.
  template <class Body>
  void inside(const Body& task) {
    run([&](DiskLoop&, Call& call) {
      task();
      call.finish();
    });
  }

  /// Calls `start(loop, callback)`, and returns what the callback is given.
  template <class T = void, class Start>
  Result<T> await(const Start& start) {
    std::optional<Result<T>> outcome;
    run([&](DiskLoop& loop, Call& call) {
      start(loop, Callback<T>([&outcome, &call](Result<T> result) {
              outcome.emplace(std::move(result));
              call.finish();
            }));
    });
    return std::move(*outcome);
  }

private:
  using Lock = std::unique_lock<std::mutex>;

  Lock enter();
  void wait(Lock& lock, Call& call) noexcept;
  void poll(Lock& lock, Call& call);
  /// True if the call has finished. Otherwise the lock is held again.
  bool sleep(Lock& lock, Call& call);
  void finish(Call& call);
  /// Makes sure that some other thread turns the loop when it is next due.
  void hand_over();
  void turn_while_nobody_calls();

  /// A thread in DiskLoop::sleep().
  struct Poller {
    Doorbell doorbell;
    std::optional<Instant> deadline;  // Set while it polls and has not been rung.

    void wake_by(Instant time);
    void poll(const DiskLoop& loop, Lock& lock);
  };

  /// Threads on their way to the lock. Each will turn the loop.
  std::atomic<unsigned> arriving_ = 0;
  std::mutex mutex_;  // Guards all below.
  std::unique_ptr<DiskLoop> loop_;
  Call* polling_call_ = nullptr;
  std::vector<Call*> sleeping_calls_;
  Poller caller_;
  Poller background_;
  bool was_called_ = false;
  bool is_stopping_ = false;
  std::thread background_thread_;
};

}  // namespace fawn::store
