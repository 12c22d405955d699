#include "actors/runtime/event_loop.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstring>
#include <map>
#include <mutex>
#include <vector>

#include "actors/net/pollers/poller.hpp"
#include "store/fallible.hpp"

namespace fawn::actors {
namespace {

using store::Duration;
using store::Instant;
using store::Task;

/// Tasks that keep posting tasks hold up the sockets for no longer than this.
constexpr Duration turn_budget = std::chrono::microseconds(250);

/// A byte on a loop's doorbell is a signal's number, or this for tasks from other threads.
constexpr char remote_tasks = 0;

/// Where each signal rings. A handler can reach nothing but a global.
std::array<std::atomic<int>, NSIG> signal_doorbells;

void ring(int doorbell, char reason) {
  const int saved = errno;
  // A full pipe wakes the loop just as well.
  [[maybe_unused]] const auto written = ::write(doorbell, &reason, 1);
  errno = saved;
}

void forward_signal(int signal) {
  ring(signal_doorbells[signal], static_cast<char>(signal));
}

struct RemoteQueue {
  std::mutex mutex;
  std::vector<Task> tasks;
  int doorbell = -1;       // -1 once the loop is gone
  bool is_asleep = false;  // otherwise it looks by itself, and needs no system call
};

/// Calls a task whenever a descriptor is readable.
class Watch final : public Pollable::Events {
public:
  Watch(Poller& poller, int descriptor, Task task)
      : task_(std::move(task)), pollable_(poller.open(descriptor, *this)) {
    pollable_->await(POLLIN);
  }
  int descriptor() const { return pollable_->descriptor(); }

private:
  void on_ready() override {
    pollable_->await(POLLIN);
    task_();
  }

  Task task_;
  PollableHandle pollable_;
};

struct Timer {
  Instant due;
  std::uint64_t order;
  Task task;

  static bool later(const Timer& a, const Timer& b) {
    return a.due != b.due ? a.due > b.due : a.order > b.order;
  }
};

class SystemLoop final : public EventLoop {
public:
  SystemLoop(std::unique_ptr<Poller> poller, std::unique_ptr<store::SystemDisk> disk,
             int disk_descriptor, std::array<int, 2> doorbell)
      : poller_(std::move(poller)),
        disk_(std::move(disk)),
        disk_watch_(*poller_, disk_descriptor, [] {}),
        doorbell_watch_(*poller_, doorbell[0], [this] { answer_doorbell(); }) {
    remote_->doorbell = doorbell[1];
    network_ = make_system_network(*this, SystemLoop::remote(), *poller_);
  }

  ~SystemLoop() override {
    for (const auto& [signal, action] : earlier_actions_) {
      sigaction(signal, &action, nullptr);
    }
    {
      const std::lock_guard lock(remote_->mutex);
      ::close(std::exchange(remote_->doorbell, -1));
      running_ = std::move(remote_->tasks);
    }
    // What tasks and the disk's callbacks own may post again as it is destroyed.
    drop_tasks();
    disk_.reset();
    drop_tasks();
  }

  /// Read afresh each time: a lease must not look valid because the process was stopped, or the
  /// machine suspended, since the turn began.
  Instant now() const override {
    timespec time{};
    clock_gettime(CLOCK_BOOTTIME, &time);
    return Instant(std::chrono::seconds(time.tv_sec) + Duration(time.tv_nsec));
  }
  store::WallTime wall_time() const override { return std::chrono::system_clock::now(); }

  void post(Task task) override { ready_.push_back(std::move(task)); }
  void when_idle(Task task) override { idle_.push_back(std::move(task)); }
  void after(Duration delay, Task task) override {
    const Instant start = now();
    timers_.push_back(
        {start + std::min(delay, Instant::max() - start), ++timers_made_, std::move(task)});
    std::push_heap(timers_.begin(), timers_.end(), Timer::later);
  }

  store::Disk& disk() override { return *disk_; }
  SocketNetwork& network() override { return *network_; }

  store::Remote remote() override {
    return [queue = remote_](Task task) {
      const std::lock_guard lock(queue->mutex);
      if (queue->doorbell >= 0) {
        queue->tasks.push_back(std::move(task));
        if (std::exchange(queue->is_asleep, false)) {
          ring(queue->doorbell, remote_tasks);
        }
      }
    };
  }

  std::string description() const override {
    return fmt::format("sockets by {}, files by {}", poller_->name(), name_of(disk_->method()));
  }

  void on_signal(int signal, Task task) override {
    signal_tasks_[signal] = std::move(task);
    signal_doorbells.at(signal) = remote_->doorbell;
    struct sigaction action {};
    action.sa_handler = forward_signal;
    action.sa_flags = SA_RESTART;
    struct sigaction earlier {};
    sigaction(signal, &action, &earlier);
    earlier_actions_.emplace(signal, earlier);
  }

  void run() override {
    for (bool last = false; !last;) {
      const bool finished = run_turn();
      last = stopping_;
      const bool sleeps = finished && !last && take_remote_tasks(true);
      poller_->wait(sleeps ? until_next_timer() : Duration::zero());
      take_remote_tasks(false);
    }
    stopping_ = false;
  }

  void stop() override { stopping_ = true; }

private:
  /// False if work is left over.
  bool run_turn() {
    const Instant start = now();
    while (!timers_.empty() && timers_.front().due <= start) {
      std::pop_heap(timers_.begin(), timers_.end(), Timer::later);
      ready_.push_back(std::move(timers_.back().task));
      timers_.pop_back();
    }
    while (true) {
      run_all(ready_);
      if (!ready_.empty() && now() - start < turn_budget) {
        continue;
      }
      run_all(idle_);
      disk_->submit();
      if (disk_->reap() == 0 && ready_.empty() && idle_.empty()) {
        return true;
      }
      if (now() - start >= turn_budget) {
        return false;
      }
    }
  }

  void run_all(std::vector<Task>& tasks) {
    running_.swap(tasks);
    for (Task& task : running_) {
      std::exchange(task, nullptr)();
    }
    running_.clear();
  }

  std::optional<Duration> until_next_timer() const {
    if (timers_.empty()) {
      return std::nullopt;
    }
    return std::max(timers_.front().due - now(), Duration::zero());
  }

  void answer_doorbell() {
    std::array<char, 64> reasons{};
    const auto count = ::read(doorbell_watch_.descriptor(), reasons.data(), reasons.size());
    for (long i = 0; i < count; ++i) {
      if (reasons[i] != remote_tasks) {
        post(signal_tasks_.at(reasons[i]));
      }
    }
  }

  /// True if there were none, and the loop may sleep.
  bool take_remote_tasks(bool would_sleep) {
    const std::lock_guard lock(remote_->mutex);
    remote_->is_asleep = would_sleep && remote_->tasks.empty();
    std::move(remote_->tasks.begin(), remote_->tasks.end(), std::back_inserter(ready_));
    remote_->tasks.clear();
    return remote_->is_asleep;
  }

  void drop_tasks() {
    signal_tasks_.clear();
    running_.clear();
    while (!ready_.empty() || !idle_.empty() || !timers_.empty()) {
      std::exchange(ready_, {}).clear();
      std::exchange(idle_, {}).clear();
      std::exchange(timers_, {}).clear();
    }
  }

  std::unique_ptr<Poller> poller_;
  std::unique_ptr<store::SystemDisk> disk_;
  Watch disk_watch_;
  Watch doorbell_watch_;
  std::shared_ptr<RemoteQueue> remote_ = std::make_shared<RemoteQueue>();
  std::unique_ptr<SocketNetwork> network_;

  std::vector<Task> ready_;
  std::vector<Task> idle_;
  std::vector<Task> running_;
  std::vector<Timer> timers_;  // a heap, soonest first
  std::uint64_t timers_made_ = 0;
  std::map<int, Task> signal_tasks_;
  std::map<int, struct sigaction> earlier_actions_;  ///< Put back when the loop ends.
  bool stopping_ = false;
};

Result<std::unique_ptr<Poller>> create_poller(store::IoMethod method) {
  if (auto poller = method == store::IoMethod::threads ? nullptr : Poller::create_uring()) {
    return poller;
  }
  return Poller::create_epoll();
}

void raise_descriptor_limit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
  }
}

Result<std::unique_ptr<EventLoop>> create_loop(store::IoMethod method) {
  FAWN_LET_OR_RETURN(disk, store::SystemDisk::create(method));
  FAWN_LET_OR_RETURN(poller, create_poller(method));
  const int disk_descriptor = fcntl((*disk)->descriptor(), F_DUPFD_CLOEXEC, 0);
  std::array<int, 2> doorbell{};
  if (disk_descriptor < 0 || pipe2(doorbell.data(), O_NONBLOCK | O_CLOEXEC) != 0) {
    Error error{ErrorCode::io, fmt::format("cannot start an event loop: {}", std::strerror(errno))};
    ::close(disk_descriptor);
    return error;
  }
  return std::unique_ptr<EventLoop>(std::make_unique<SystemLoop>(
      *std::move(poller), *std::move(disk), disk_descriptor, doorbell));
}

}  // namespace

Result<std::unique_ptr<EventLoop>> EventLoop::create(store::IoMethod method) {
  raise_descriptor_limit();
  return create_loop(method);
}

Result<std::unique_ptr<EventLoop>> EventLoop::create_for_library() {
  return create_loop(store::IoMethod::threads);
}

}  // namespace fawn::actors
