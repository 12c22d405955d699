#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <filesystem>
#include <nlohmann/json.hpp>
#include <set>
#include <vector>

#include "tools/bench/store/peers/peers.hpp"

namespace fawn::tools {
namespace {

namespace fs = std::filesystem;

constexpr unsigned sector_bytes = 512;
constexpr unsigned block_bytes = 4096;
/// fio picks each file equally often, and would read a smaller one from the device's cache.
constexpr std::uint64_t run_bytes_min = 256 << 10;
constexpr int rounds = 5;

nlohmann::json run_fio(const Trial& trial, const std::string& directory, const std::string& job) {
  // The phase has a process of its own, and this keeps the user's path away from the shell.
  fs::current_path(directory);
  const std::string command =
      fmt::format("fio --output-format=json --name=limit --direct=1 --ioengine={} {}",
                  trial.io_uring ? "io_uring" : "libaio", job);
  std::FILE* pipe = ::popen(command.c_str(), "r");
  std::string output;
  for (int byte = 0; pipe != nullptr && (byte = std::fgetc(pipe)) != EOF;) {
    output += static_cast<char>(byte);
  }
  if (pipe == nullptr || ::pclose(pipe) != 0 || output.find('{') == std::string::npos) {
    throw std::runtime_error(fmt::format("`{}` failed; is fio installed?", command));
  }
  // Notes may come before the report.
  return nlohmann::json::parse(output.substr(output.find('{'))).at("jobs").at(0);
}

Figures write_in_sequence(const Trial& trial) {
  const auto job =
      run_fio(trial, trial.directory,
              fmt::format("--filename=data --size={}m --rw=write --bs=1m --iodepth=8 --end_fsync=1",
                          trial.data.bytes() / (1 << 20) + 1));
  return {{"load_megabytes_per_second", job.at("write").at("bw_bytes").get<double>() / 1e6}};
}

/// Links the files that gets read, and yields the boundary that most of those reads start on.
/// Leaves out the last two segments, whose unwritten parts are read without the device.
std::uint64_t link_data_files(const std::string& store, const std::string& links) {
  std::set<fs::path> segments;
  std::vector<fs::path> files;
  std::uint64_t run_bytes = 0;
  for (const fs::path& file : fs::directory_iterator(store)) {
    if (file.extension() == ".log") {
      segments.insert(file);
    } else if (file.extension() == ".run" && fs::file_size(file) >= run_bytes_min) {
      files.push_back(file);
      run_bytes += fs::file_size(file);
    }
  }
  if (segments.size() > 2) {
    files.insert(files.end(), segments.begin(), std::prev(segments.end(), 2));
  }
  if (files.empty()) {
    throw std::runtime_error("the store is too small for fio to read; raise --keys");
  }
  fs::create_directory(links);
  std::uint64_t all_bytes = 0;
  for (const fs::path& file : files) {
    fs::create_hard_link(file, links / file.filename());
    all_bytes += fs::file_size(file);
  }
  return run_bytes > all_bytes / 2 ? block_bytes : sector_bytes;
}

/// Reads are submitted in batches, which can double fio's rate.
nlohmann::json read_at_random(const Trial& trial, const std::string& directory, double bytes,
                              std::uint64_t alignment, int seed) {
  return run_fio(
      trial, directory,
      fmt::format("--opendir=. --readonly --file_service_type=random --rw=randread --bs={:.0f} "
                  "--blockalign={} --norandommap --iodepth={} --iodepth_batch_submit=32 "
                  "--iodepth_batch_complete_max={} --randseed={} --gtod_reduce=1 --time_based "
                  "--runtime={:.0f}ms",
                  bytes, alignment, read_depth, read_depth, seed,
                  std::ceil(seconds_in(trial.time_box) * 1000)));
}

/// A device's rate can drift by half within a minute, so the two take short turns on the same
/// files.
Figures read_in_turns(const Trial& whole, const Phase& gets) {
  Trial trial = whole;
  trial.time_box /= 3;
  const std::string links = spare_directory(trial, "links");
  const std::uint64_t alignment = link_data_files(trial.directory, links);
  std::map<double, Figures> by_ratio;
  for (int round = 1; round <= rounds; ++round) {
    Figures fawn = gets.run(trial);
    const double sectors = std::max(1.0, std::round(fawn["device_bytes_per_get"] / sector_bytes));
    const auto job = read_at_random(trial, links, sectors * sector_bytes, alignment, round);
    const auto limit = job.at("read").at("iops").get<double>();
    const double cpu_percent = job.at("usr_cpu").get<double>() + job.at("sys_cpu").get<double>();
    by_ratio[fawn["gets_per_second"] / limit] = {
        {"in_turn_gets_per_second", fawn["gets_per_second"]},
        {"fio_reads_per_second", limit},
        {"fio_cpu_microseconds_per_read", cpu_percent / 100 / limit * 1e6},
        {"fio_read_bytes", sectors * sector_bytes}};
  }
  fs::remove_all(links);
  return std::next(by_ratio.begin(), static_cast<long>(by_ratio.size() / 2))->second;
}

}  // namespace

Contender fio_contender() {
  return {"fio", {{"load", write_in_sequence}}};
}

Contender with_read_limit(Contender fawn) {
  const auto gets = std::ranges::find(fawn.phases, "gets", &Phase::name);
  fawn.phases.insert(gets + 1, {"limit", [gets = *gets](const Trial& trial) {
                                  return read_in_turns(trial, gets);
                                }});
  return fawn;
}

}  // namespace fawn::tools
