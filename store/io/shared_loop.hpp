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
  enum class Start {
    at_once,
    /// The call needs only reads, which its thread makes by itself, without the lock.
    reading
  };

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
    Call* next_to_wake_ = nullptr;
    bool is_finished_ = false;
    bool is_asleep_ = false;
    bool was_woken_to_return_ = false;  // Otherwise to turn the loop.
  };

  static Result<std::shared_ptr<SharedLoop>> create(IoMethod method);
  explicit SharedLoop(std::unique_ptr<DiskLoop> loop);
  /// No call may be running.
  ~SharedLoop();

  /// Calls `begin(loop, call)` with the loop to itself, and returns after call.finish().
  template <class Begin>
  void run(const Begin& begin, Start start = Start::at_once) {
    Call call(*this);
    ++arriving_;
    Lock lock = enter();
    begin(*loop_, call);
    if (start == Start::reading) {
      read_alone(lock);
    }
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

  /// Calls `begin(loop, callback)`, and returns what the callback is given.
  template <class T = void, class Begin>
  Result<T> await(const Begin& begin) {
    std::optional<Result<T>> outcome;
    const auto begin_call = [&](DiskLoop& loop, Call& call) {
      begin(loop, Callback<T>([&outcome, &call](Result<T> result) {
              outcome.emplace(std::move(result));
              call.finish();
            }));
    };
    run(begin_call);
    return std::move(*outcome);
  }

private:
  using Lock = std::unique_lock<std::mutex>;

  /// A thread in DiskLoop::sleep().
  struct Poller {
    Doorbell doorbell;
    std::optional<Instant> deadline;  // Set while it polls and has not been rung.

    void wake_by(Instant time);
  };

  Lock enter();
  /// Wakes threads only once the lock is free and the next I/O is on its way.
  void leave(Lock& lock);
  void wake_on_leaving(Call& call);
  void read_alone(Lock& lock) noexcept;
  void wait(Lock& lock, Call& call) noexcept;
  /// True if the call has finished. Otherwise the lock is held again.
  bool sleep(Lock& lock, Call& call);
  void poll(Lock& lock, Poller& poller);
  void finish(Call& call);
  /// Whether another thread is certain to turn the loop again.
  bool has_driver() const { return polling_call_ != nullptr || arriving_ > 0; }
  /// After a turn, makes sure that some other thread makes the next when it is due.
  void hand_over();
  void turn_while_nobody_calls();

  /// Threads on their way to the lock. Each turns the loop, or leaves that to another.
  std::atomic<unsigned> arriving_ = 0;
  std::mutex mutex_;  // Guards all below.
  std::unique_ptr<DiskLoop> loop_;
  Call* polling_call_ = nullptr;
  std::vector<Call*> sleeping_calls_;
  Call* first_to_wake_ = nullptr;
  Poller caller_;
  Poller background_;
  bool was_called_ = false;
  bool is_stopping_ = false;
  std::thread background_thread_;
};

}  // namespace fawn::store
