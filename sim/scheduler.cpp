#include "sim/scheduler.hpp"

#include <algorithm>
#include <utility>

#include "store/check.hpp"

namespace fawn::sim {
namespace {

using namespace std::chrono_literals;

constexpr store::WallTime wall_origin{1'800'000'000s};
/// Time passes between turns, so a process that keeps posting cannot stop the clock.
constexpr unsigned turn_tasks_max = 256;
constexpr Duration turn_gap = 1us;
constexpr std::uint64_t spinning_tasks = 100'000;

}  // namespace

bool Scheduler::run_until(const std::function<bool()>& condition, Duration patience) {
  const Duration deadline = now_ + patience;
  bool met = condition();
  while (!met && !wakeups_.empty() && wakeups_.top().time <= deadline) {
    const Wakeup wakeup = wakeups_.top();
    wakeups_.pop();
    Process* process = processes_[wakeup.process];
    if (process != nullptr && process->wakeup_ == wakeup.time) {
      now_ = wakeup.time;
      process->take_turn();
      met = condition();
    }
  }
  if (!met) {
    now_ = deadline;
  }
  return met || condition();
}

void Scheduler::run_for(Duration span) {
  run_until([] { return false; }, span);
}

Process::Process(Scheduler& scheduler, ProcessTiming timing)
    : scheduler_(scheduler),
      timing_(timing),
      id_(scheduler.processes_.size()),
      started_(scheduler.now()) {
  scheduler.processes_.push_back(this);
}

Process::~Process() {
  FAWN_CHECK(!in_turn_);
  drop_tasks();
  scheduler_.processes_[id_] = nullptr;
}

void Process::drop_tasks() {
  while (!ready_.empty() || !idle_.empty() || !timers_.empty()) {
    std::exchange(ready_, {});
    std::exchange(idle_, {});
    std::exchange(timers_, {});
  }
}

Duration Process::elapsed() const {
  return std::chrono::duration_cast<Duration>((scheduler_.now() - started_) * timing_.clock_rate);
}

store::Instant Process::now() const {
  return store::Instant(timing_.clock_origin + elapsed());
}

store::WallTime Process::wall_time() const {
  return wall_origin + started_ + elapsed() + timing_.wall_error;
}

void Process::post(Task task) {
  ready_.push_back(std::move(task));
  wake_at(scheduler_.now());
}

void Process::when_idle(Task task) {
  idle_.push_back(std::move(task));
  wake_at(scheduler_.now());
}

void Process::after(Duration delay, Task task) {
  const Duration bounded = std::clamp<Duration>(delay, 0ns, 24h * 365);
  // The margin covers rounding: when the task runs, now() has advanced by `delay` at least.
  const Duration span = std::chrono::ceil<Duration>(bounded / timing_.clock_rate) + 2ns;
  at(scheduler_.now() + span, std::move(task));
}

void Process::at(Duration time, Task task) {
  timers_.push_back({time, timers_made_++, std::move(task)});
  std::push_heap(timers_.begin(), timers_.end());
  wake_at(std::max(time, scheduler_.now()));
}

void Process::resume() {
  paused_ = false;
  wake_for_next_task(scheduler_.now());
}

void Process::wake_at(Duration time) {
  if (in_turn_ || paused_ || wakeup_ <= time + timing_.cpu_wait) {
    return;
  }
  wakeup_ = time + scheduler_.random_.up_to(timing_.cpu_wait);
  scheduler_.wakeups_.push({wakeup_, id_});
}

void Process::wake_for_next_task(Duration earliest) {
  if (!ready_.empty() || !idle_.empty()) {
    wake_at(earliest);
  } else if (!timers_.empty()) {
    wake_at(std::max(earliest, timers_.front().time));
  }
}

void Process::take_turn() {
  wakeup_ = Duration::max();
  in_turn_ = true;
  while (!timers_.empty() && timers_.front().time <= scheduler_.now()) {
    std::pop_heap(timers_.begin(), timers_.end());
    ready_.push_back(std::move(timers_.back().task));
    timers_.pop_back();
  }
  Random& random = scheduler_.random_;
  const bool preempted = timing_.cpu_wait > 0ns && random.chance(0.1);
  for (unsigned left = preempted ? random.between(1, 6) : turn_tasks_max; left > 0; --left) {
    std::deque<Task>& queue = ready_.empty() ? idle_ : ready_;
    if (paused_ || queue.empty()) {
      break;
    }
    const Task task = std::move(queue.front());
    queue.pop_front();
    ++scheduler_.tasks_run_;
    task();
    if (++tasks_since_rest_ == spinning_tasks && on_spinning) {
      on_spinning();
    }
  }
  in_turn_ = false;
  const bool work_left = !ready_.empty() || !idle_.empty();
  tasks_since_rest_ = work_left ? tasks_since_rest_ : 0;
  wake_for_next_task(scheduler_.now() + (work_left ? turn_gap : 1ns));
}

}  // namespace fawn::sim
