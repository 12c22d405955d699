// What uniform overwrites cost once merges have found their pace. Writes to the device, RAM and
// disk space trade against each other, so all three come from one run.

#include <algorithm>

#include "tools/bench/store/driver.hpp"

namespace fawn::tools {
namespace {

/// The most RAM and disk that a store has been seen to take.
class Peaks {
public:
  Peaks(const store::Engine& engine, const std::string& directory)
      : engine_(engine), directory_(directory) {}

  /// Takes at most a twentieth of the time, however many files there are.
  void sample() {
    if (since_sample_.elapsed() < rest_) {
      return;
    }
    const Stopwatch watch;
    index_bytes_ = std::max(index_bytes_, static_cast<double>(engine_.stats().index_bytes));
    disk_bytes_ = std::max(disk_bytes_, bytes_on_disk(directory_));
    rest_ = 20 * watch.elapsed();
    since_sample_ = {};
  }

  double index_bytes() const { return index_bytes_; }
  double disk_bytes() const { return disk_bytes_; }

private:
  const store::Engine& engine_;
  const std::string& directory_;
  Stopwatch since_sample_;
  std::chrono::nanoseconds rest_{};
  double index_bytes_ = 0;
  double disk_bytes_ = 0;
};

}  // namespace

Figures measure_overwrites(const Trial& trial) {
  const DataSet& data = trial.data;
  const auto keys = static_cast<double>(data.keys());
  const auto live_bytes = static_cast<double>(data.bytes());
  Driver driver(trial);
  const double resident_before = whole_resident_bytes();
  const auto engine = driver.open(trial.directory);
  Peaks peaks(*engine, trial.directory);
  std::uint64_t draws = 0;
  const auto overwrite = [&](double passes) {
    const auto count = static_cast<std::uint64_t>(passes * keys);
    driver.put(*engine, data, count, data.batch_keys(), [&](std::uint64_t i) {
      if (i % data.batch_keys() == 0) {
        peaks.sample();
      }
      return data.pick(draws++);
    });
    return static_cast<double>(count);
  };

  overwrite(trial.warm_up_passes);
  const store::EngineStats before = engine->stats();
  const double written_before = device_bytes_written();
  const Stopwatch watch;
  const double count = overwrite(trial.passes);
  const double given_bytes = count / keys * live_bytes;
  // Merges that were put off would flatter the result, so the change in the debt is shown too.
  const double deferred_bytes =
      static_cast<double>(engine->stats().owed_bytes) - static_cast<double>(before.owed_bytes);
  return {{"overwrites_per_second", count / watch.seconds()},
          {"overwrites", count},
          {"write_amplification", (device_bytes_written() - written_before) / given_bytes},
          {"overwrite_deferred_ratio", deferred_bytes / given_bytes},
          {"overwrite_disk_ratio", peaks.disk_bytes() / live_bytes},
          {"overwrite_ram_bytes_per_key", peaks.index_bytes() / keys},
          {"overwrite_growth_bytes_per_key", (peak_resident_bytes() - resident_before) / keys},
          {"overwrite_resident_mebibytes", peak_resident_bytes() / mebibyte}};
}

}  // namespace fawn::tools
