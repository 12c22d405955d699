#include "tools/bench/store/report.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "tools/cli/text.hpp"

namespace fawn::tools {
namespace {

struct Row {
  const char* figure;
  const char* label;
};

constexpr Row rows[] = {
    {"load_megabytes_per_second", "bulk load, MB/s"},
    {"load_seconds", "  seconds"},
    {"load_uncompacted_seconds", "  seconds before its compaction"},
    {"load_cpu_microseconds_per_key", "  CPU a key, us"},
    {"load_written_ratio", "  bytes written / data"},
    {"load_owed_megabytes", "  merges still owed, MB"},
    {"load_owed_seconds", "  seconds to finish them"},
    {"settled_megabytes_per_second", "  with them, MB/s"},
    {"settled_written_ratio", "  with them, bytes written / data"},
    {"loaded_disk_ratio", "  disk used / data"},
    {"load_ram_bytes_per_key", "  most RAM a key, B"},
    {"load_resident_mebibytes", "  most resident in all, MiB"},
    {"gets_per_second", "cold gets a second"},
    {"get_threads", "  from threads"},
    {"cpu_microseconds_per_get", "  CPU a get, us"},
    {"device_bytes_per_get", "  device bytes a get"},
    {"reads_per_hit", "  device reads a hit"},
    {"reads_per_miss", "  device reads a miss"},
    {"get_ram_bytes_per_key", "  RAM a key, B"},
    {"get_resident_mebibytes", "  most resident in all, MiB"},
    {"in_turn_gets_per_second", "cold gets a second, in turn with fio"},
    {"fio_reads_per_second", "  fio's reads a second"},
    {"fio_cpu_microseconds_per_read", "  fio's CPU a read, us"},
    {"fio_read_bytes", "  fio's bytes a read"},
    {"loop_gets_per_second", "cold gets a second, one event loop"},
    {"cached_gets_per_second", "cached gets a second, one thread"},
    {"synced_puts_per_second", "synced puts a second"},
    {"cpu_microseconds_per_put", "  CPU a put, us"},
    {"index_bytes_per_key", "growth of the process a key, in the load, B"},
    {"index_bytes_per_key_max", "  most, past 1 million keys"},
    {"index_bytes_per_key_compacted", "  after a compaction"},
    {"overwrites_per_second", "overwrites a second"},
    {"overwrites", "  in all"},
    {"write_amplification", "  bytes written / bytes given"},
    {"overwrite_deferred_ratio", "  rise in merges owed / bytes given"},
    {"overwrite_disk_ratio", "  most disk used / live data"},
    {"overwrite_ram_bytes_per_key", "  most RAM a key, B"},
    {"overwrite_growth_bytes_per_key", "  most growth of the process a key, B"},
    {"overwrite_resident_mebibytes", "  most resident in all, MiB"},
    {"restart_seconds", "restart after a kill, seconds"},
    {"scan_seconds", "  from the log alone"},
    {"log_read_seconds", "  only reading the log"},
    {"quiet_p50_microseconds", "median of gets at 30% load, us"},
    {"compacting_p50_microseconds", "  during compaction"},
    {"quiet_p99_microseconds", "p99 of gets at 30% load, us"},
    {"compacting_p99_microseconds", "  during compaction"},
    {"compaction_seconds", "compaction, seconds"},
    {"split_seconds", "split, seconds"},
    {"merge_seconds", "merge, seconds"},
    {"noise_stall_milliseconds", "longest stall of an empty loop, ms"},
    {"noise_own_stall_milliseconds", "  of turns not preempted"},
    {"noise_turn_p999_milliseconds", "  p99.9 of turns, ms"},
    {"quiet_stall_milliseconds", "longest stall under gets alone, ms"},
    {"quiet_own_stall_milliseconds", "  of turns not preempted"},
    {"quiet_turn_p999_milliseconds", "  p99.9 of turns, ms"},
    {"growth_stall_milliseconds", "longest stall in index growth, ms"},
    {"growth_own_stall_milliseconds", "  of turns not preempted"},
    {"growth_turn_p999_milliseconds", "  p99.9 of turns, ms"},
    {"compaction_stall_milliseconds", "longest stall in compaction, ms"},
    {"compaction_own_stall_milliseconds", "  of turns not preempted"},
    {"compaction_turn_p999_milliseconds", "  p99.9 of turns, ms"},
    {"split_stall_milliseconds", "longest stall in split, ms"},
    {"split_own_stall_milliseconds", "  of turns not preempted"},
    {"split_turn_p999_milliseconds", "  p99.9 of turns, ms"},
    {"merge_stall_milliseconds", "longest stall in merge, ms"},
    {"merge_own_stall_milliseconds", "  of turns not preempted"},
    {"merge_turn_p999_milliseconds", "  p99.9 of turns, ms"},
};

enum class Bound { at_least, at_most };

/// One of Fawn's figures, alone or divided by another.
struct Target {
  const char* label;
  Bound bound;
  double limit;
  const char* figure;
  const char* divisor_store = nullptr;
  const char* divisor_figure = figure;
};

constexpr Target targets_of_any_budget[] = {
    {"cold gets / fio", Bound::at_least, 0.9, "in_turn_gets_per_second", "fawn",
     "fio_reads_per_second"},
    {"cold gets / RocksDB", Bound::at_least, 1.5, "gets_per_second", "rocksdb"},
    {"device reads a hit", Bound::at_most, 1.05, "reads_per_hit"},
    {"bulk load / fio", Bound::at_least, 0.7, "load_megabytes_per_second", "fio"},
    {"bulk load / RocksDB", Bound::at_least, 3, "load_megabytes_per_second", "rocksdb"},
    {"synced puts / RocksDB", Bound::at_least, 1.5, "synced_puts_per_second", "rocksdb"},
    {"stall in index growth, ms", Bound::at_most, 1, "growth_stall_milliseconds"},
    {"stall in compaction, ms", Bound::at_most, 1, "compaction_stall_milliseconds"},
    {"stall in split, ms", Bound::at_most, 1, "split_stall_milliseconds"},
    {"stall in merge, ms", Bound::at_most, 1, "merge_stall_milliseconds"},
    {"p99 during compaction / quiet", Bound::at_most, 2, "compacting_p99_microseconds", "fawn",
     "quiet_p99_microseconds"},
    {"scan / restart", Bound::at_least, 10, "scan_seconds", "fawn", "restart_seconds"},
};

constexpr Target targets_of_the_default_budget[] = {
    {"device reads a miss", Bound::at_most, 0.02, "reads_per_miss"},
    {"write amplification", Bound::at_most, 3.5, "write_amplification"},
    {"RAM a key under overwrites, B", Bound::at_most, 4, "overwrite_ram_bytes_per_key"},
    {"disk used / live data", Bound::at_most, 1.8, "overwrite_disk_ratio"},
};

constexpr Target targets_under_a_byte_a_key[] = {
    {"write amplification", Bound::at_most, 10, "write_amplification"},
    {"RAM a key in the load, B", Bound::at_most, 1, "load_ram_bytes_per_key"},
    {"RAM a key under gets, B", Bound::at_most, 1, "get_ram_bytes_per_key"},
    {"RAM a key under overwrites, B", Bound::at_most, 1, "overwrite_ram_bytes_per_key"},
    {"resident in the load, MiB", Bound::at_most, 160, "load_resident_mebibytes"},
    {"resident under gets, MiB", Bound::at_most, 160, "get_resident_mebibytes"},
    {"resident under overwrites, MiB", Bound::at_most, 160, "overwrite_resident_mebibytes"},
};

std::vector<Target> targets_for(const StoreReport& report) {
  std::vector<Target> targets;
  if (report.index_bytes == 0) {
    std::ranges::copy(targets_of_the_default_budget, std::back_inserter(targets));
  } else if (report.index_bytes < report.keys) {
    std::ranges::copy(targets_under_a_byte_a_key, std::back_inserter(targets));
  }
  std::ranges::copy(targets_of_any_budget, std::back_inserter(targets));
  return targets;
}

std::optional<double> measure_of(const Target& target, const StoreReport& report) {
  const std::optional<double> figure = report.find("fawn", target.figure);
  if (!figure || target.divisor_store == nullptr) {
    return figure;
  }
  const std::optional<double> divisor = report.find(target.divisor_store, target.divisor_figure);
  return divisor ? std::optional(*figure / *divisor) : std::nullopt;
}

bool is_met(const Target& target, double measure) {
  return target.bound == Bound::at_least ? measure >= target.limit : measure <= target.limit;
}

std::string rounded(double value) {
  return value >= 100 ? fmt::format("{:.0f}", value) : fmt::format("{:.3g}", value);
}

Table figure_table(const StoreReport& report) {
  Table table{{fmt::format("{} keys, {} B values", report.keys, report.value_bytes)}};
  for (const auto& [store, figures] : report.figures) {
    table.front().push_back(store);
  }
  for (const Row& row : rows) {
    std::vector<std::string> cells{row.label};
    bool was_measured = false;
    for (const auto& [store, figures] : report.figures) {
      const bool has_figure = figures.contains(row.figure);
      cells.push_back(has_figure ? rounded(figures.at(row.figure)) : "-");
      was_measured |= has_figure;
    }
    if (was_measured) {
      table.push_back(std::move(cells));
    }
  }
  return table;
}

Table target_table(const StoreReport& report) {
  Table table{{"Fawn", "measured", "target", ""}};
  for (const Target& target : targets_for(report)) {
    if (const std::optional<double> measure = measure_of(target, report)) {
      table.push_back(
          {target.label, rounded(*measure),
           fmt::format("{} {}", target.bound == Bound::at_least ? ">=" : "<=", target.limit),
           is_met(target, *measure) ? "met" : "missed"});
    }
  }
  return table;
}

}  // namespace

void StoreReport::add(const std::string& store, const Figures& measured) {
  if (figures.empty() || figures.back().first != store) {
    figures.emplace_back(store, Figures());
  }
  figures.back().second.insert(measured.begin(), measured.end());
}

std::optional<double> StoreReport::find(const std::string& store, const std::string& figure) const {
  for (const auto& [name, measured] : figures) {
    if (name == store && measured.contains(figure)) {
      return measured.at(figure);
    }
  }
  return std::nullopt;
}

std::string StoreReport::as_text() const {
  const Table verdicts = target_table(*this);
  return format_table(figure_table(*this)) +
         (verdicts.size() > 1 ? "\n" + format_table(verdicts) : "");
}

std::string StoreReport::as_json() const {
  nlohmann::json json{{"keys", keys},
                      {"value_bytes", value_bytes},
                      {"index_size", index_bytes},
                      {"targets", nlohmann::json::array()}};
  for (const auto& [store, measured] : figures) {
    json["stores"][store] = measured;
  }
  for (const Target& target : targets_for(*this)) {
    if (const std::optional<double> measure = measure_of(target, *this)) {
      json["targets"].push_back({{"name", target.label},
                                 {"measured", *measure},
                                 {target.bound == Bound::at_least ? "least" : "most", target.limit},
                                 {"met", is_met(target, *measure)}});
    }
  }
  return json.dump(2) + "\n";
}

}  // namespace fawn::tools
