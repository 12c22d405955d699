#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <queue>
#include <vector>

#include "sim/random.hpp"

namespace fawn::sim {

using store::Task;

class Process;

/// Runs every process of a simulation on one thread, in virtual time and in an order that the seed
/// decides. It must outlive its processes.
class Scheduler {
public:
  explicit Scheduler(std::uint64_t seed) : random_(seed) {}
  Scheduler(const Scheduler&) = delete;
  Scheduler& operator=(const Scheduler&) = delete;

  /// True time, since the simulation began.
  Duration now() const { return now_; }
  std::uint64_t tasks_run() const { return tasks_run_; }

  /// False if `condition`, which is tested between turns, does not hold within `patience`.
  bool run_until(const std::function<bool()>& condition, Duration patience);
  void run_for(Duration span);

private:
  friend class Process;

  struct Wakeup {
    Duration time;
    std::size_t process;
    auto operator<=>(const Wakeup&) const = default;
  };

  Random random_;
  Duration now_{};
  std::uint64_t tasks_run_ = 0;
  std::vector<Process*> processes_;  // null once gone
  // A process that is woken earlier leaves its old entry behind, and that entry is then skipped.
  std::priority_queue<Wakeup, std::vector<Wakeup>, std::greater<>> wakeups_;
};

struct ProcessTiming {
  double clock_rate = 1;    ///< Seconds on its clocks for each true second.
  Duration clock_origin{};  ///< Its monotonic clock when it starts.
  Duration wall_error{};
  /// It waits up to this long for a CPU, and may lose it between any two tasks. With zero it is
  /// never late.
  Duration cpu_wait{};
};

/// The event loop of one simulated process. Destroying it drops its tasks.
class Process final : public store::Executor {
public:
  explicit Process(Scheduler& scheduler, ProcessTiming timing = {});
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process() override;

  store::Instant now() const override;
  store::WallTime wall_time() const override;
  void post(Task task) override;
  void when_idle(Task task) override;
  void after(Duration delay, Task task) override;

  /// Runs `task` no earlier than the true time `time`.
  void at(Duration time, Task task);
  /// As SIGSTOP: no further task runs, and the clocks go on.
  void pause() { paused_ = true; }
  void resume();
  bool paused() const { return paused_; }
  void set_wall_error(Duration error) { timing_.wall_error = error; }
  /// Destroys the tasks that wait, and any that their destructors add.
  void drop_tasks();

  /// Hears that it has run a great many tasks without once waiting for anything.
  Task on_spinning;

private:
  friend class Scheduler;

  struct Timer {
    Duration time;
    std::uint64_t number;
    Task task;
    bool operator<(const Timer& other) const {
      return time != other.time ? time > other.time : number > other.number;
    }
  };

  Duration elapsed() const;
  void wake_at(Duration time);
  void wake_for_next_task(Duration earliest);
  void take_turn();

  Scheduler& scheduler_;
  ProcessTiming timing_;
  std::size_t id_;
  Duration started_;
  Duration wakeup_ = Duration::max();
  bool paused_ = false;
  bool in_turn_ = false;
  std::deque<Task> ready_;
  std::deque<Task> idle_;
  std::vector<Timer> timers_;  // a heap, soonest first
  std::uint64_t timers_made_ = 0;
  std::uint64_t tasks_since_rest_ = 0;
};

}  // namespace fawn::sim
