#include "tools/bench/store/traces/trace_benchmark.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <fstream>
#include <nlohmann/json.hpp>

#include "store/io/file_error.hpp"
#include "tools/cli/plot.hpp"
#include "tools/cli/text.hpp"

namespace fawn::tools::traces {
namespace {

struct Column {
  const char* figure;
  const char* heading;
  double scale = 1;
  int decimals = 0;
};

constexpr double to_mebibytes = 1.0 / (1 << 20);
constexpr std::array trace_columns{
    Column{"operations_per_second", "ops/s"},
    Column{"fawn_over_this", "Fawn over it", 1, 2},
    Column{"ram_bytes", "RAM, MiB", to_mebibytes, 1},
    Column{"flash_hit_rate", "flash hits, %", 100, 1},
    Column{"flash_reads", "flash reads"},
    Column{"flash_syncs", "flash syncs"},
    Column{"cold_reads", "cold reads"},
    Column{"cold_batches", "cold batches"},
    Column{"modelled_hard_disk_operations_per_second", "modelled on a hard disk, ops/s"},
    Column{"cold_keys", "cold keys"},
    Column{"ram_bytes_per_cold_key", "RAM for one more, B", 1, 2},
    Column{"share_of_misses_on_disk", "misses that reach the disk, %", 100, 2},
    Column{"records_per_second", "records/s"},
    Column{"bytes_written_per_byte", "bytes written a byte", 1, 1},
    Column{"bytes_read_per_hit", "bytes read a hit"},
    Column{"bytes_read_per_miss", "bytes read a miss"}};

}  // namespace

void TraceBenchmark::declare(Options& options) {
  std::vector<std::string> known{"xbox", "dedup", "cold"};
  if (std::any_of(players_.begin(), players_.end(), [](auto& each) { return !!each.destage; })) {
    known.emplace_back("destage");
  }
  const auto parse_workloads = [known](auto text) { return parse_subset(text, known); };
  options.custom("workloads", "LIST", "",
                 fmt::format("Measure two tiers instead, with synthetic workloads: {}",
                             fmt::join(known, ", ")),
                 Options::into(workloads_, parse_workloads));
  options.text("tree", "DIR", tree_, "Measure two tiers by deduplicating the files under DIR");
  options.number("operations", operations_, "With two tiers: in each synthetic workload", 10'000,
                 std::uint64_t{1} << 32);
  options.number("clients", clients_, "With two tiers: each has 32 operations in flight", 1, 256);
  options.custom("flash-percents", "LIST", fmt::to_string(fmt::join(flash_percents_, ",")),
                 "With two tiers: the sizes of flash to try, against the data's",
                 Options::into(flash_percents_, list_of<unsigned>(count_in(1, 10'000))));
  options.text("plot", "FILE", plot_, "With two tiers: draw those up to 100 as SVG");
}

void TraceBenchmark::run(const std::string& directory, const std::vector<std::string>& stores,
                         bool io_uring) {
  if (workloads_.empty() && tree_.empty()) {
    throw std::runtime_error("--plot needs --workloads or --tree");
  }
  directory_ = directory + "/store";
  io_uring_ = io_uring;
  std::erase_if(players_, [&](auto& each) { return std::ranges::count(stores, each.name) == 0; });
  // What the user has named fails before the long runs.
  std::ofstream plot;
  if (!plot_.empty() && (plot.open(plot_), !plot)) {
    throw std::runtime_error(store::file_error("write", plot_, errno).message);
  }
  const std::optional<Trace> tree =
      tree_.empty() ? std::nullopt : std::optional(tree_trace(tree_, clients_));
  for (const std::string& workload : workloads_) {
    if (workload == "cold") {
      sections_.push_back({workload, true, "keys that are only in the cold tier"});
      measure("fawn", 0, [&] { return measure_cold_keys(directory_, 2 * operations_, io_uring); });
    } else if (workload == "destage") {
      compare_cold_stores();
    } else {
      replay((workload == "xbox" ? xbox_trace : dedup_trace)(operations_, clients_));
    }
  }
  if (tree) {
    replay(*tree);
  }
  if (!plot_.empty() && !(plot << as_svg()).flush()) {
    throw std::runtime_error(store::file_error("write", plot_, errno).message);
  }
}

void TraceBenchmark::replay(const Trace& trace) {
  const std::uint64_t ram_bytes = std::max<std::uint64_t>(trace.data_bytes / 8, 8 << 20);
  sections_.push_back({trace.name, trace.is_synthetic,
                       fmt::format("{}; {} of data, {} of RAM", trace.description,
                                   format_size(trace.data_bytes), format_size(ram_bytes))});
  std::vector<Run>& runs = sections_.back().runs;
  for (const Player& player : players_) {
    const bool is_fawn = player.name == "fawn";
    for (const unsigned percent : is_fawn ? flash_percents_ : std::vector<unsigned>{0}) {
      const Replay turn{trace, directory_, ram_bytes,
                        std::max<std::uint64_t>(trace.data_bytes * percent / 100, 64 << 10),
                        io_uring_};
      if (player.play) {
        measure(player.name, percent, [&] { return player.play(turn); });
      }
    }
    if (player.play && !is_fawn && runs.front().store == "fawn") {
      runs.back().figures["fawn_over_this"] = runs.front().figures["operations_per_second"] /
                                              runs.back().figures["operations_per_second"];
    }
  }
}

void TraceBenchmark::compare_cold_stores() {
  const std::uint64_t records = operations_ / 4;
  sections_.push_back({"destage", true, fmt::format("{} records into a cold store", records)});
  for (const Player& player : players_) {
    if (player.destage) {
      measure(player.name, 0, [&] { return player.destage(directory_, records); });
    }
  }
}

void TraceBenchmark::measure(const std::string& store, unsigned flash_percent,
                             const std::function<Figures()>& work) {
  fmt::print(stderr, "{}: {}{}\n", store, sections_.back().workload,
             flash_percent == 0 ? "" : fmt::format(", flash at {}%", flash_percent));
  std::filesystem::create_directory(directory_);
  sections_.back().runs.push_back({store, flash_percent, in_own_process(work)});
  std::filesystem::remove_all(directory_);
}

std::string TraceBenchmark::as_text() const {
  std::string text;
  for (const Section& section : sections_) {
    Table rows{{"store"}};
    for (const Run& run : section.runs) {
      rows.push_back({run.flash_percent == 0
                          ? run.store
                          : fmt::format("{}, flash at {}%", run.store, run.flash_percent)});
    }
    for (const Column& column : trace_columns) {
      const auto has_it = [&](const Run& run) { return run.figures.contains(column.figure); };
      if (std::none_of(section.runs.begin(), section.runs.end(), has_it)) {
        continue;
      }
      rows.front().emplace_back(column.heading);
      for (std::size_t i = 0; i < section.runs.size(); ++i) {
        const Run& run = section.runs[i];
        rows[i + 1].push_back(
            has_it(run) ? fmt::format("{:.{}f}", run.figures.at(column.figure) * column.scale,
                                      column.decimals)
                        : "-");
      }
    }
    text += fmt::format("{}{} ({}): {}\n{}", text.empty() ? "" : "\n", section.workload,
                        section.is_synthetic ? "synthetic" : "real", section.description,
                        format_table(rows));
  }
  return text;
}

std::string TraceBenchmark::as_json() const {
  nlohmann::ordered_json workloads = nlohmann::ordered_json::object();
  for (const Section& section : sections_) {
    nlohmann::ordered_json& out = workloads[section.workload];
    out = {{"synthetic", section.is_synthetic}, {"description", section.description}};
    for (const Run& run : section.runs) {
      nlohmann::ordered_json row{{"store", run.store}};
      if (run.flash_percent != 0) {
        row["flash_percent"] = run.flash_percent;
      }
      row.update(nlohmann::ordered_json(run.figures));
      out["runs"].push_back(std::move(row));
    }
  }
  return nlohmann::ordered_json{{"workloads", workloads}}.dump(2) + "\n";
}

std::string TraceBenchmark::as_svg() const {
  const auto panel = [&](int x, const char* title, const char* unit, const char* figure,
                         double scale) {
    Plot plot{title, "flash, % of the data", unit};
    for (const Section& section : sections_) {
      Plot::Series line{section.workload};
      for (const Run& run : section.runs) {
        if (run.flash_percent > 0 && run.flash_percent <= 100) {
          line.points.emplace_back(run.flash_percent, run.figures.at(figure) * scale);
        }
      }
      if (!line.points.empty()) {
        std::sort(line.points.begin(), line.points.end());
        plot.series.push_back(std::move(line));
      }
    }
    return fmt::format("<svg x='{}' width='480' height='336'>{}</svg>\n", x, plot.as_svg());
  };
  return fmt::format(
      "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 960 336' font-family='sans-serif'>\n"
      "<rect width='960' height='336' fill='white'/>\n{}{}</svg>\n",
      panel(0, "Throughput", "operations a second", "operations_per_second", 1),
      panel(480, "Flash hit rate", "% of hits that need no cold read", "flash_hit_rate", 100));
}

}  // namespace fawn::tools::traces
