#pragma once

#include <atomic>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>
#include <vector>

#include "store/io/doorbell.hpp"
#include "store/io/executor.hpp"

namespace fawn::store {

/// A thread that leaves every signal to the program's own threads.
std::thread start_quiet_thread(Task body);

/// Makes blocking calls for one owner, on threads that start as they are needed.
class WorkerPool {
public:
  /// `work` runs on a worker. `then` runs in reap(), and both are destroyed on the owner's thread.
  struct Job {
    Task work;
    Task then;
  };

  ~WorkerPool() { stop(); }

  /// Rings while reap() has work.
  const Doorbell& doorbell() const { return doorbell_; }

  void add(Job job) { added_.push_back(std::move(job)); }
  /// Lets the workers have the jobs that were added.
  void submit();
  std::size_t reap();
  /// Waits for the jobs that have begun, and drops the others and every `then`.
  void stop();

private:
  void add_worker();
  void work();

  Doorbell doorbell_;
  std::vector<Job> added_;
  std::vector<std::thread> workers_;
  std::size_t unreaped_ = 0;
  std::atomic<bool> has_finished_ = false;

  std::mutex mutex_;  // Guards all below.
  std::condition_variable work_waits_;
  std::deque<Job> waiting_;
  std::vector<Job> finished_;
  bool stopping_ = false;
};

}  // namespace fawn::store
