#include "tools/commands/sim/sweep.hpp"

#include <fmt/format.h>
#include <poll.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstring>
#include <list>

#include "tools/cli/progress.hpp"
#include "tools/cli/text.hpp"

namespace fawn::tools {
namespace {

constexpr std::time_t seed_cpu_seconds_max = 300;

/// A child that runs every `jobs`th seed, and writes a line of JSON for each. Anything else that it
/// writes, on either stream, is a complaint about the seed that it is on.
struct Worker {
  pid_t pid = 0;
  int pipe = -1;
  std::uint64_t seed = 0;
  bool finished = false;
  std::string input;
  std::string complaints;
};

class Sweep {
public:
  Sweep(const SweepOptions& options, const SeedRunner& run) : options_(options), run_(run) {}
  Sweep(const Sweep&) = delete;
  Sweep& operator=(const Sweep&) = delete;
  ~Sweep() {
    for (const Worker& worker : workers_) {
      kill(worker.pid, SIGKILL);
      reap(worker);
    }
  }

  Result<Exit> run() {
    for (unsigned job = 0; job < options_.jobs && job <= options_.last - options_.first; ++job) {
      launch(options_.first + job);
    }
    while (!workers_.empty() && failed_.size() < options_.failures_max && !error_) {
      listen();
    }
    progress_.clear();
    if (error_) {
      return *error_;
    }
    if (!options_.json) {
      print_summary();
    }
    return failed_.empty() ? Exit::success : Exit::negative;
  }

private:
  struct Reach {
    std::uint64_t times = 0;
    std::uint64_t seeds = 0;
  };

  bool is_last(std::uint64_t seed) const { return options_.last - seed < options_.jobs; }

  [[noreturn]] void work(std::uint64_t seed) const {
    {
      actors::ActorSystem actors;
      for (;; seed += options_.jobs) {
        const itimerval watchdog{.it_value = {.tv_sec = seed_cpu_seconds_max}};
        setitimer(ITIMER_VIRTUAL, &watchdog, nullptr);
        sim::Trace trace;
        fmt::print("{}\n", to_json(run_(actors, trace, seed)));
        std::fflush(stdout);
        if (is_last(seed)) {
          break;
        }
      }
    }
    // Not _exit(), so that a leak checker gets its turn.
    std::exit(0);
  }

  void launch(std::uint64_t seed) {
    std::fflush(stdout);
    std::array<int, 2> ends{};
    const pid_t pid = pipe(ends.data()) == 0 ? fork() : -1;
    if (pid < 0) {
      error_ = Error{ErrorCode::io,
                     fmt::format("cannot start a job: {}; try fewer --jobs", std::strerror(errno))};
      return;
    }
    if (pid == 0) {
      // With no reader but the parent, a worker ends when the parent does.
      close(ends[0]);
      for (const Worker& sibling : workers_) {
        close(sibling.pipe);
      }
      dup2(ends[1], STDOUT_FILENO);
      dup2(ends[1], STDERR_FILENO);
      work(seed);
    }
    close(ends[1]);
    workers_.push_back({.pid = pid, .pipe = ends[0], .seed = seed});
  }

  static int reap(const Worker& worker) {
    int status = 0;
    close(worker.pipe);
    waitpid(worker.pid, &status, 0);
    return status;
  }

  void listen() {
    std::vector<pollfd> pipes;
    for (const Worker& worker : workers_) {
      pipes.push_back({.fd = worker.pipe, .events = POLLIN});
    }
    poll(pipes.data(), pipes.size(), -1);
    auto worker = workers_.begin();
    for (const pollfd& pipe : pipes) {
      const auto current = worker++;
      if (pipe.revents != 0 && !read_from(*current)) {
        const Worker ended = *current;
        workers_.erase(current);
        on_exit(ended);
      }
    }
  }

  /// False at the end of its output.
  bool read_from(Worker& worker) {
    std::array<char, 16384> buffer;
    const ssize_t bytes = read(worker.pipe, buffer.data(), buffer.size());
    if (bytes <= 0) {
      return bytes < 0 && errno == EINTR;
    }
    worker.input.append(buffer.data(), bytes);
    for (std::size_t end = 0; (end = worker.input.find('\n')) != std::string::npos;) {
      on_line(worker, worker.input.substr(0, end));
      worker.input.erase(0, end + 1);
    }
    return true;
  }

  void on_line(Worker& worker, const std::string& line) {
    auto report = sim::report_from_json(line);
    if (!report) {
      worker.complaints += "\n" + line;
      return;
    }
    if (!worker.complaints.empty()) {
      report->failure = report->failure.value_or("it printed") + worker.complaints;
      worker.complaints.clear();
    }
    worker.finished = is_last(worker.seed);
    worker.seed += worker.finished ? 0 : options_.jobs;
    ++done_;
    record(*report);
  }

  void on_exit(const Worker& worker) {
    const int status = reap(worker);
    if (worker.finished && status == 0) {
      return;
    }
    std::string how = fmt::format("the process ended with status {}", WEXITSTATUS(status));
    if (WIFSIGNALED(status)) {
      how = WTERMSIG(status) == SIGVTALRM
                ? fmt::format("no end after {} s of CPU time", seed_cpu_seconds_max)
                : fmt::format("the process died ({})", strsignal(WTERMSIG(status)));
    }
    done_ += worker.finished ? 0 : 1;
    record({.seed = worker.seed, .failure = how + worker.complaints + worker.input});
    if (!is_last(worker.seed)) {
      launch(worker.seed + options_.jobs);
    }
  }

  void record(const sim::Report& report) {
    requests_ += report.requests;
    time_ += report.time;
    for (const auto& [name, times] : report.coverage) {
      reach_[name].times += times;
      reach_[name].seeds += times > 0 ? 1 : 0;
    }
    if (options_.json || report.failure) {
      progress_.clear();
      fmt::print("{}\n", options_.json
                             ? to_json(report)
                             : fmt::format("seed {} FAILED: {}\n  replay: {} {}", report.seed,
                                           *report.failure, options_.replay, report.seed));
      std::fflush(stdout);
    }
    if (report.failure) {
      failed_.push_back(report.seed);
    }
    progress_.update(done_, options_.last - options_.first + 1,
                     fmt::format("{} failed", failed_.size()));
  }

  void print_summary() const {
    std::vector<std::vector<std::string>> rows{{"reached", "seeds", "times"}};
    std::vector<std::string> never;
    for (const auto& [name, reach] : reach_) {
      if (reach.times == 0) {
        never.push_back(name);
      } else {
        rows.push_back({name, std::to_string(reach.seeds), std::to_string(reach.times)});
      }
    }
    fmt::print("{}never reached: {}\n", format_table(rows),
               never.empty() ? "nothing" : fmt::format("{}", fmt::join(never, ", ")));
    fmt::print("{} seeds, {} requests, {} s of virtual time\n", done_, requests_,
               time_ / std::chrono::seconds(1));
    if (failed_.empty()) {
      fmt::print("all passed\n");
    } else {
      fmt::print("{} FAILED: {}{}\n", failed_.size(), fmt::join(failed_, " "),
                 done_ <= options_.last - options_.first ? " (stopped at --max-failures)" : "");
    }
  }

  const SweepOptions& options_;
  const SeedRunner& run_;
  Progress progress_{"seeds"};
  std::list<Worker> workers_;
  std::optional<Error> error_;
  std::uint64_t done_ = 0;
  std::uint64_t requests_ = 0;
  sim::Duration time_{};
  std::vector<std::uint64_t> failed_;
  std::map<std::string, Reach> reach_;
};

}  // namespace

Result<Exit> sweep(const SweepOptions& options, const SeedRunner& run) {
  return Sweep(options, run).run();
}

}  // namespace fawn::tools
