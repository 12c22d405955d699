#include <fmt/core.h>

#include <cmath>
#include <cstdio>
#include <filesystem>
#include <nlohmann/json.hpp>

#include "tools/bench/store/peers/peers.hpp"

namespace fawn::tools {
namespace {

constexpr double sector_bytes = 512;

nlohmann::json run_fio(const Trial& trial, const std::string& job) {
  // The phase has a process of its own, and this keeps the user's path away from the shell.
  std::filesystem::current_path(trial.directory);
  const std::string command = fmt::format(
      "fio --output-format=json --name=limit --filename=data --size={}m --direct=1 --ioengine={} "
      "{}",
      trial.data.bytes() / (1 << 20) + 1, trial.io_uring ? "io_uring" : "libaio", job);
  std::FILE* output = ::popen(command.c_str(), "r");
  nlohmann::json report = output ? nlohmann::json::parse(output, nullptr, false) : nlohmann::json();
  if (output == nullptr || ::pclose(output) != 0 || report.is_discarded()) {
    throw std::runtime_error(fmt::format("`{}` failed; is fio installed?", command));
  }
  return report.at("jobs").at(0);
}

Figures write_in_sequence(const Trial& trial) {
  const auto job = run_fio(trial, "--rw=write --bs=1m --iodepth=8 --end_fsync=1");
  return {{"load_megabytes_per_second", job.at("write").at("bw_bytes").get<double>() / 1e6}};
}

/// Reads of the size of Fawn's, or else of a record's. They are submitted in batches, which can
/// double fio's rate.
Figures read_at_random(const Trial& trial) {
  const double wanted = trial.fawn_read_bytes.value_or(trial.data.bytes() / trial.data.keys());
  const double bytes = std::max(1.0, std::round(wanted / sector_bytes)) * sector_bytes;
  double best = 0;
  for (const unsigned batch : {read_depth / 4, read_depth / 2}) {
    const auto job = run_fio(
        trial, fmt::format("--rw=randread --bs={:.0f} --blockalign=512 --norandommap --iodepth={} "
                           "--iodepth_batch_submit={} --iodepth_batch_complete_max={} "
                           "--randseed={} --gtod_reduce=1 --time_based --runtime={:.0f}ms",
                           bytes, read_depth, batch, read_depth, batch,
                           std::ceil(seconds_in(trial.time_box) * 1000)));
    best = std::max(best, job.at("read").at("iops").get<double>());
  }
  return {{"gets_per_second", best}, {"device_bytes_per_get", bytes}};
}

}  // namespace

Contender fio_contender() {
  return {"fio", {{"load", write_in_sequence}, {"gets", read_at_random}}};
}

}  // namespace fawn::tools
