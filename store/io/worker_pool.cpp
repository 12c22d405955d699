#include "store/io/worker_pool.hpp"

#include <algorithm>
#include <csignal>
#include <system_error>

namespace fawn::store {
namespace {

/// Without io_uring, this is the queue depth that the device sees.
constexpr std::size_t workers_max = 64;

class SignalsBlocked {
public:
  SignalsBlocked() {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before_);
  }
  ~SignalsBlocked() { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

private:
  sigset_t before_{};
};

}  // namespace

std::thread start_quiet_thread(Task body) {
  const SignalsBlocked inherited;
  return std::thread(std::move(body));
}

void WorkerPool::submit() {
  if (added_.empty()) {
    return;
  }
  {
    const std::lock_guard lock(mutex_);
    std::move(added_.begin(), added_.end(), std::back_inserter(waiting_));
  }
  for (std::size_t i = 0; i < std::min(added_.size(), workers_.size()); ++i) {
    work_waits_.notify_one();
  }
  unreaped_ += added_.size();
  added_.clear();
  // A worker a job, so that one call that hangs holds no other up.
  for (std::size_t i = workers_.size(); i < std::min(unreaped_, workers_max); ++i) {
    add_worker();
  }
}

void WorkerPool::add_worker() {
  try {
    workers_.push_back(start_quiet_thread([this] { work(); }));
  } catch (const std::system_error&) {
    // At the process's limit on threads, those that exist do the work.
    if (workers_.empty()) {
      throw;
    }
  }
}

std::size_t WorkerPool::reap() {
  if (!has_finished_.load(std::memory_order_acquire)) {
    return 0;
  }
  std::vector<Job> finished;
  {
    const std::lock_guard lock(mutex_);
    finished.swap(finished_);
    has_finished_ = false;
    doorbell_.silence();
  }
  unreaped_ -= finished.size();
  for (const Job& job : finished) {
    if (job.then) {
      job.then();
    }
  }
  return finished.size();
}

void WorkerPool::stop() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  work_waits_.notify_all();
  for (std::thread& worker : std::exchange(workers_, {})) {
    worker.join();
  }
  added_.clear();
  waiting_.clear();
  finished_.clear();
}

void WorkerPool::work() {
  std::unique_lock lock(mutex_);
  for (;;) {
    work_waits_.wait(lock, [this] { return stopping_ || !waiting_.empty(); });
    if (stopping_) {
      return;
    }
    Job job = std::move(waiting_.front());
    waiting_.pop_front();
    lock.unlock();
    job.work();
    lock.lock();
    finished_.push_back(std::move(job));
    if (!has_finished_.exchange(true)) {
      doorbell_.ring();
    }
  }
}

}  // namespace fawn::store
