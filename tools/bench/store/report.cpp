#include "tools/bench/store/report.hpp"

#include <fmt/core.h>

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
    {"loaded_disk_ratio", "  disk used / data"},
    {"gets_per_second", "cold gets a second"},
    {"get_threads", "  from threads"},
    {"cpu_microseconds_per_get", "  CPU a get, us"},
    {"device_bytes_per_get", "  device bytes a get"},
    {"reads_per_hit", "  device reads a hit"},
    {"reads_per_miss", "  device reads a miss"},
    {"in_turn_gets_per_second", "cold gets a second, in turn with fio"},
    {"fio_reads_per_second", "  fio's reads a second"},
    {"fio_cpu_microseconds_per_read", "  fio's CPU a read, us"},
    {"fio_read_bytes", "  fio's bytes a read"},
    {"loop_gets_per_second", "cold gets a second, one event loop"},
    {"cached_gets_per_second", "cached gets a second, one thread"},
    {"synced_puts_per_second", "synced puts a second"},
    {"cpu_microseconds_per_put", "  CPU a put, us"},
    {"index_bytes_per_key", "RAM a key after the load, B"},
    {"index_bytes_per_key_max", "  most, past 1 million keys"},
    {"index_bytes_per_key_compacted", "  after a compaction"},
    {"overwrites_per_second", "overwrites a second"},
    {"overwrites", "  in all"},
    {"overwrite_disk_ratio", "  most disk used / live data"},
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

constexpr Target targets[] = {
    {"cold gets / fio", Bound::at_least, 0.95, "in_turn_gets_per_second", "fawn",
     "fio_reads_per_second"},
    {"cold gets / RocksDB", Bound::at_least, 1.5, "gets_per_second", "rocksdb"},
    {"device reads a hit", Bound::at_most, 1.01, "reads_per_hit"},
    {"device reads a miss", Bound::at_most, 0.001, "reads_per_miss"},
    {"RAM a key, B", Bound::at_most, 8, "index_bytes_per_key_max"},
    {"RAM a key after a compaction, B", Bound::at_most, 7, "index_bytes_per_key_compacted"},
    {"bulk load / fio", Bound::at_least, 0.9, "load_megabytes_per_second", "fio"},
    {"bulk load / RocksDB", Bound::at_least, 3, "load_megabytes_per_second", "rocksdb"},
    {"synced puts / RocksDB", Bound::at_least, 1.5, "synced_puts_per_second", "rocksdb"},
    {"stall in index growth, ms", Bound::at_most, 1, "growth_stall_milliseconds"},
    {"stall in compaction, ms", Bound::at_most, 1, "compaction_stall_milliseconds"},
    {"stall in split, ms", Bound::at_most, 1, "split_stall_milliseconds"},
    {"stall in merge, ms", Bound::at_most, 1, "merge_stall_milliseconds"},
    {"p99 during compaction / quiet", Bound::at_most, 2, "compacting_p99_microseconds", "fawn",
     "quiet_p99_microseconds"},
    {"disk used / live data", Bound::at_most, 1.5, "overwrite_disk_ratio"},
    {"scan / restart", Bound::at_least, 10, "scan_seconds", "fawn", "restart_seconds"},
};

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
  for (const Target& target : targets) {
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
  nlohmann::json json{
      {"keys", keys}, {"value_bytes", value_bytes}, {"targets", nlohmann::json::array()}};
  for (const auto& [store, measured] : figures) {
    json["stores"][store] = measured;
  }
  for (const Target& target : targets) {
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
