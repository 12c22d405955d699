#include "tools/bench/store/benchmark.hpp"

#include <fmt/format.h>
#include <sys/resource.h>

#include <algorithm>
#include <filesystem>

#include "store/engine.hpp"
#include "store/io/file_error.hpp"
#include "tools/bench/store/report.hpp"
#include "tools/bench/store/traces/trace_benchmark.hpp"
#include "tools/cli/text.hpp"

namespace fawn::tools {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;

/// A compaction of everything holds two copies of the data for a time.
constexpr double disk_needed_ratio = 2.3;

/// A new directory, so that the benchmark never removes anything but its own files.
class WorkDirectory {
public:
  explicit WorkDirectory(const std::string& parent)
      : path_(fs::absolute(parent) / "fawn-bench-XXXXXX") {
    if (::mkdtemp(path_.data()) == nullptr) {
      throw std::runtime_error(store::file_error("work in", parent, errno).message);
    }
  }
  ~WorkDirectory() {
    std::error_code ignored;
    fs::remove_all(path_, ignored);
  }

  const std::string& path() const { return path_; }

private:
  std::string path_;
};

/// As a node does. A store that had to reopen its runs would be measured at less than its pace.
void allow_all_files() {
  if (rlimit limit{}; ::getrlimit(RLIMIT_NOFILE, &limit) == 0) {
    limit.rlim_cur = limit.rlim_max;
    ::setrlimit(RLIMIT_NOFILE, &limit);
  }
}

bool contains(const std::vector<std::string>& names, std::string_view name) {
  return std::find(names.begin(), names.end(), name) != names.end();
}

/// A flag that narrows `chosen` down to some of what it holds.
void declare_subset(Options& options, std::string name, std::vector<std::string>& chosen,
                    std::string help) {
  const auto parse = [known = chosen](auto text) { return parse_subset(text, known); };
  options.custom(std::move(name), "LIST", fmt::to_string(fmt::join(chosen, ",")), std::move(help),
                 Options::into(chosen, parse));
}

class StoreBenchmark final : public Command {
public:
  StoreBenchmark(std::vector<Contender> contenders, std::vector<traces::Player> players)
      : contenders_(std::move(contenders)), traces_(std::move(players)) {
    for (const Contender& contender : contenders_) {
      stores_.push_back(contender.name);
      for (const Phase& phase : contender.phases) {
        if (!contains(phases_, phase.name)) {
          phases_.push_back(phase.name);
        }
      }
    }
  }

  void declare(Options& options) override {
    options.text("dir", "DIR", parent_, "Work in a new directory under this one, on the device");
    options.number("keys", keys_, "Records to load", 1000, std::uint64_t{1} << 36);
    options.size("value-size", value_bytes_, "Bytes in a value", 0, store::value_bytes_max);
    options.duration("time", time_box_, "Length of each timed run", 10ms);
    options.custom("index-size", "SIZE", "the store's own", "RAM for Fawn's keys",
                   Options::into(index_bytes_, parse_size));
    options.real("warm-up-passes", warm_up_passes_, 0, 100,
                 "Overwrites for each key, before they are measured");
    options.real("passes", passes_, 0.01, 100, "Overwrites for each key that are measured");
    declare_subset(options, "phases", phases_, "What to measure; the load always runs");
    if (contenders_.size() > 1) {
      declare_subset(options, "stores", stores_, "Which stores to measure");
    }
    traces_.declare(options);
    options.flag("no-io-uring", without_io_uring_, "Do I/O on a pool of threads");
    options.flag("json", json_, "Print JSON");
  }

  Result<Exit> run() override {
    allow_all_files();
    if (traces_.is_chosen()) {
      return run_traces();
    }
    const DataSet data(keys_, value_bytes_);
    StoreReport report{keys_, value_bytes_, index_bytes_};
    std::optional<Error> failure;
    try {
      for (const Contender& contender : contenders_) {
        if (contains(stores_, contender.name)) {
          measure(contender, data, report);
        }
      }
    } catch (const std::runtime_error& error) {
      failure = Error{ErrorCode::io, error.what()};
    }
    // What took minutes to measure is worth printing even if a later phase failed.
    if (!report.figures.empty()) {
      fmt::print("{}", json_ ? report.as_json() : report.as_text());
    }
    return failure ? Result<Exit>(*failure) : Exit::success;
  }

private:
  Result<Exit> run_traces() {
    try {
      const WorkDirectory directory(parent_);
      traces_.run(directory.path(), stores_, !without_io_uring_);
    } catch (const std::runtime_error& error) {
      return Error{ErrorCode::io, error.what()};
    }
    fmt::print("{}", json_ ? traces_.as_json() : traces_.as_text());
    return Exit::success;
  }

  void check_space(const DataSet& data) const {
    const auto needed = static_cast<std::uint64_t>(disk_needed_ratio * data.bytes());
    if (const std::uint64_t available = fs::space(parent_).available; available < needed) {
      throw std::runtime_error(
          fmt::format("{} has {} free, and {} are needed; lower --keys or choose another --dir",
                      parent_, format_size(available), format_size(needed)));
    }
  }

  void measure(const Contender& contender, const DataSet& data, StoreReport& report) const {
    const WorkDirectory directory(parent_);
    check_space(data);
    const Trial trial{data,         directory.path() + "/store",
                      time_box_,    !without_io_uring_,
                      index_bytes_, warm_up_passes_,
                      passes_};
    fs::create_directory(trial.directory);
    for (const Phase& phase : contender.phases) {
      if (&phase == &contender.phases.front() || contains(phases_, phase.name)) {
        fmt::print(stderr, "{}: {}\n", contender.name, phase.name);
        evict(trial.directory);
        report.add(contender.name, in_own_process([&] { return phase.run(trial); }));
      }
    }
  }

  std::vector<Contender> contenders_;
  traces::TraceBenchmark traces_;
  std::vector<std::string> stores_;
  std::vector<std::string> phases_;
  std::string parent_ = ".";
  std::uint64_t keys_ = 2'000'000;
  std::uint64_t value_bytes_ = 256;
  std::uint64_t index_bytes_ = 0;
  double warm_up_passes_ = 1;
  double passes_ = 1;
  std::chrono::nanoseconds time_box_ = 3s;
  bool without_io_uring_ = false;
  bool json_ = false;
};

}  // namespace

Subcommand store_benchmark(const std::vector<Contender>& contenders,
                           const std::vector<traces::Player>& players) {
  return {"bench store", "Measure the embedded store on a local device",
          "fawn bench store\n"
          "fawn bench store --dir /mnt/flash --keys 20000000 --value-size 1K --phases gets,puts\n"
          "fawn bench store --keys 100000000 --value-size 100 --index-size 70M --phases gets\n"
          "fawn bench store --workloads xbox,dedup --tree /usr --plot tiers.svg",
          [contenders, players] { return std::make_unique<StoreBenchmark>(contenders, players); }};
}

}  // namespace fawn::tools
