#include "tools/bench/store/maintenance.hpp"

#include <filesystem>

#include "store/io/blocking_calls.hpp"
#include "store/io/file_error.hpp"
#include "store/log/bytes.hpp"
#include "store/must.hpp"
#include "store/transfer.hpp"
#include "tools/bench/store/driver.hpp"

namespace fawn::tools {
namespace {

namespace fs = std::filesystem;
using store::Engine;
using store::must;

constexpr double probe_load = 0.3;
constexpr int overwrite_rounds = 50;
constexpr int overwrite_time_boxes = 40;
constexpr store::Arc upper_half{store::Position{1} << 63, store::position_max};

/// Starts `job`, gets keys beside it for a while, and then lets it finish at full speed. Yields
/// the 99th percentile of those gets.
double run_beside_gets(const std::string& name, Driver& driver, const Driver::Route& route,
                       double rate, store::Duration time, Figures& figures,
                       const std::function<void(store::Callback<>)>& job) {
  driver.forget_stalls();
  const Stopwatch watch;
  bool is_done = false;
  driver.loop().post([&] {
    job([&](const Result<>& outcome) {
      must(outcome);
      is_done = true;
    });
  });
  const double p99 = driver.probe(route, rate, time, is_done);
  driver.run_until([&] { return is_done; });
  figures[name + "_seconds"] = watch.seconds();
  driver.record_stalls(name, figures);
  return p99;
}

/// With no parsing and no index: the least time that any scan of the file could take.
void read_through(const std::string& path) {
  constexpr std::size_t piece_bytes = 8 << 20;
  const auto file = must(store::blocking::open(path, {.direct = true}));
  const std::shared_ptr<char> piece = store::allocate_buffer(piece_bytes, 4096);
  for (std::uint64_t offset = 0; offset < file.bytes; offset += piece_bytes) {
    if (::pread(file.descriptor.get(), piece.get(), piece_bytes, static_cast<off_t>(offset)) < 0) {
      throw std::runtime_error(store::file_error("read", path, errno).message);
    }
  }
}

void close(Driver& driver, Engine& engine) {
  must(driver.loop().await([&](auto done) { engine.close(std::move(done)); }));
}

}  // namespace

Figures measure_growth(const Trial& trial) {
  const std::string directory = spare_directory(trial, "growth");
  Driver driver(trial);
  Figures figures;
  driver.put(*driver.open(directory), DataSet(trial.data.keys(), 0), trial.data.keys(), 128,
             [](std::uint64_t i) { return i; });
  driver.record_stalls("growth", figures);
  fs::remove_all(directory);
  return figures;
}

Figures measure_overwrites(const Trial& trial) {
  const DataSet& data = trial.data;
  Driver driver(trial);
  const auto engine = driver.open(trial.directory);
  // As many as there are keys: compaction has long been under way by then.
  const std::uint64_t round = data.keys() / overwrite_rounds + 1;
  std::uint64_t count = 0;
  double most_bytes = 0;
  const Stopwatch watch;
  for (; count < data.keys() && watch.elapsed() < overwrite_time_boxes * trial.time_box;
       count += round) {
    driver.put(*engine, data, round, data.batch_keys(), [&](std::uint64_t i) {
      if (i % (round / 10 + 1) == 0) {
        most_bytes = std::max(most_bytes, bytes_on_disk(trial.directory));
      }
      return data.pick(count + i);
    });
  }
  if (count < data.keys()) {
    return {};  // Cut short of a steady state, which would flatter both figures.
  }
  return {{"overwrites_per_second", static_cast<double>(count) / watch.seconds()},
          {"overwrite_disk_ratio", most_bytes / static_cast<double>(data.bytes())}};
}

Figures measure_restart(const Trial& trial) {
  const Stopwatch scan;
  for (const fs::path& file : fs::directory_iterator(trial.directory)) {
    if (file.extension() == ".log") {
      read_through(file);
    }
  }
  const double scan_seconds = scan.seconds();
  const Driver driver(trial);
  const Stopwatch restart;
  const auto engine = driver.open(trial.directory);
  return {{"scan_seconds", scan_seconds}, {"restart_seconds", restart.seconds()}};
}

Figures measure_compaction(const Trial& trial) {
  Driver driver(trial);
  const double bytes_before = resident_bytes();
  const auto engine = driver.open(trial.directory);
  const Driver::Route route = [&](store::Position) -> Engine& { return *engine; };
  driver.run_until([&] { return !engine->stats().busy; });

  Figures figures;
  const double most = figures["loop_gets_per_second"] =
      driver.saturate(*engine, trial.time_box / 2);
  driver.forget_stalls();
  figures["quiet_p99_microseconds"] = driver.probe(route, probe_load * most, trial.time_box, false);
  driver.record_stalls("quiet", figures);
  figures["compacting_p99_microseconds"] =
      run_beside_gets("compaction", driver, route, probe_load * most, trial.time_box, figures,
                      [&](store::Callback<> done) { engine->compact(std::move(done)); });
  driver.run_until([&] { return !engine->stats().busy; });
  if (trial.data.keys() >= memory_keys_min) {
    figures["index_bytes_per_key_compacted"] =
        (resident_bytes() - bytes_before) / static_cast<double>(trial.data.keys());
  }
  close(driver, *engine);
  return figures;
}

Figures measure_split_and_merge(const Trial& trial) {
  Driver driver(trial);
  const auto lower = driver.open(trial.directory);
  const auto upper = driver.open(spare_directory(trial, "upper"));
  Engine* holder = lower.get();
  const Driver::Route route = [&](store::Position position) -> Engine& {
    return upper_half.contains(position) ? *holder : *lower;
  };
  const double rate = probe_load * driver.saturate(*lower, trial.time_box / 4);
  Figures figures;
  const auto move = [&](const std::string& name, const auto& from, const auto& to) {
    std::shared_ptr<void> moving;
    run_beside_gets(name, driver, route, rate, trial.time_box, figures, [&](auto done) {
      moving = store::move_arc(
          driver.loop(), from, to, upper_half, [&] { holder = to.get(); }, std::move(done));
    });
  };
  move("split", lower, upper);
  move("merge", upper, lower);
  return figures;
}

}  // namespace fawn::tools
