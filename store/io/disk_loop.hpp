#pragma once

#include <map>
#include <optional>
#include <vector>

#include "store/io/system_disk.hpp"

namespace fawn::store {

/// An event loop with a disk and no sockets, for the embedded store and the offline tools. It runs
/// only inside its caller's calls, on one thread at a time.
class DiskLoop final : public Executor {
public:
  explicit DiskLoop(std::unique_ptr<SystemDisk> disk) : disk_(std::move(disk)) {}
  static Result<std::unique_ptr<DiskLoop>> create(IoMethod method = IoMethod::automatic);

  SystemDisk& disk() const { return *disk_; }

  Instant now() const override { return std::chrono::steady_clock::now(); }
  WallTime wall_time() const override { return std::chrono::system_clock::now(); }
  void post(Task task) override { ready_.push_back(std::move(task)); }
  void when_idle(Task task) override { idle_.push_back(std::move(task)); }
  void after(Duration delay, Task task) override;

  /// Runs what is ready, once. False if there was nothing, so that it is time to sleep().
  bool turn();
  /// When a turn is next needed, unless the disk finishes something first.
  Instant next_due() const;
  /// Until `deadline`, or until the disk or `other_descriptor` is readable; perhaps less. The only
  /// call that may run beside another thread's.
  void sleep(Instant deadline, int other_descriptor = -1) const;

  template <class Condition>
  void run_until(const Condition& condition) {
    while (!condition()) {
      if (!turn()) {
        sleep(next_due());
      }
    }
  }

  /// Passes `start` a callback, and runs until that is called.
  template <class T = void, class Start>
  Result<T> await(const Start& start) {
    std::optional<Result<T>> outcome;
    start(Callback<T>([&outcome](Result<T> result) { outcome.emplace(std::move(result)); }));
    run_until([&] { return outcome.has_value(); });
    return std::move(*outcome);
  }

private:
  std::size_t run_all(std::vector<Task>& tasks);

  std::unique_ptr<SystemDisk> disk_;
  std::vector<Task> ready_;
  std::vector<Task> idle_;
  std::vector<Task> running_;
  std::multimap<Instant, Task> timers_;
  bool may_have_unsubmitted_ = false;
};

}  // namespace fawn::store
