// The phases that only Fawn goes through. They drive an engine on an event loop, as a node does,
// where a stall is one long turn of the loop.

#include <unistd.h>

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
constexpr store::Arc upper_half{store::Position{1} << 63, store::position_max};

/// Starts `job`, gets keys beside it for a while, and then lets it finish at full speed.
void run_beside_gets(const std::string& name, Driver& driver, const Driver::Route& route,
                     double rate, store::Duration time, Figures& figures,
                     const std::function<void(store::Callback<>)>& job) {
  driver.turns().clear();
  const Stopwatch watch;
  bool is_done = false;
  driver.loop().post([&] {
    job([&](const Result<>& outcome) {
      must(outcome);
      is_done = true;
    });
  });
  driver.probe(route, rate, time, is_done);
  driver.run_until([&] { return is_done; });
  figures[name + "_seconds"] = watch.seconds();
  driver.turns().record(name, figures);
}

/// The stalls that the machine deals to a loop that only reads the clock.
Figures measure_noise(const Trial& trial) {
  constexpr std::chrono::microseconds turn_time(50);
  Turns turns;
  for (const Stopwatch whole; whole.elapsed() < 2 * trial.time_box;) {
    const Stopwatch turn;
    while (turn.elapsed() < turn_time) {
    }
    turns.add(turn.elapsed());
  }
  Figures figures;
  turns.record("noise", figures);
  return figures;
}

/// Stalls while an empty index grows to hold every key.
Figures measure_growth(const Trial& trial) {
  const std::string directory = spare_directory(trial, "growth");
  Driver driver(trial);
  Figures figures;
  driver.put(*driver.open(directory), DataSet(trial.data.keys(), 0), trial.data.keys(), 128,
             [](std::uint64_t i) { return i; });
  driver.turns().record("growth", figures);
  fs::remove_all(directory);
  return figures;
}

/// The time until the store serves.
Figures measure_restart(const Trial& trial) {
  const Driver driver(trial);
  const Stopwatch restart;
  const auto engine = driver.open(trial.directory);
  return {{"restart_seconds", restart.seconds()}};
}

/// Only reading the log, with no parsing and no index: the least time that any scan could take.
Figures measure_reading(const Trial& trial) {
  constexpr std::size_t piece_bytes = 8 << 20;
  const std::shared_ptr<char> piece = store::allocate_buffer(piece_bytes, 4096);
  const Stopwatch watch;
  for (const fs::path& path : fs::directory_iterator(trial.directory)) {
    if (path.extension() != ".log") {
      continue;
    }
    const auto file = must(store::blocking::open(path, {.direct = true}));
    for (std::uint64_t at = 0; at < file.bytes; at += piece_bytes) {
      if (::pread(file.descriptor.get(), piece.get(), piece_bytes, static_cast<off_t>(at)) < 0) {
        throw std::runtime_error(store::file_error("read", path.string(), errno).message);
      }
    }
  }
  return {{"log_read_seconds", watch.seconds()}};
}

/// The time until the store serves from the log alone, with no checkpoint and no summaries.
Figures measure_scan(const Trial& trial) {
  for (const fs::path& file : fs::directory_iterator(trial.directory)) {
    if (file.extension() == ".sum" || file.filename() == "checkpoint") {
      fs::remove(file);
    }
  }
  Driver driver(trial);
  const Stopwatch scan;
  const auto engine = driver.open(trial.directory);
  Figures figures{{"scan_seconds", scan.seconds()}};
  driver.close(*engine);
  return figures;
}

Figures measure_compaction(const Trial& trial) {
  Driver driver(trial);
  const double bytes_before = resident_bytes();
  const auto engine = driver.open(trial.directory);
  const Driver::Route route = [&](store::Position) -> Engine& { return *engine; };
  driver.run_until_idle(*engine);

  Figures figures;
  const double most = figures["loop_gets_per_second"] =
      driver.saturate(*engine, trial.time_box / 2);
  driver.turns().clear();
  driver.probe(route, probe_load * most, trial.time_box, false);
  driver.record_latency("quiet", figures);
  driver.turns().record("quiet", figures);
  run_beside_gets("compaction", driver, route, probe_load * most, trial.time_box, figures,
                  [&](store::Callback<> done) { engine->compact(std::move(done)); });
  driver.record_latency("compacting", figures);
  driver.run_until_idle(*engine);
  if (trial.data.keys() >= memory_keys_min) {
    figures["index_bytes_per_key_compacted"] =
        (resident_bytes() - bytes_before) / static_cast<double>(trial.data.keys());
  }
  driver.close(*engine);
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

}  // namespace

std::vector<Phase> maintenance_phases() {
  return {{"noise", measure_noise},          {"growth", measure_growth},
          {"overwrite", measure_overwrites}, {"restart", measure_restart},
          {"read", measure_reading},         {"scan", measure_scan},
          {"compact", measure_compaction},   {"move", measure_split_and_merge}};
}

}  // namespace fawn::tools
