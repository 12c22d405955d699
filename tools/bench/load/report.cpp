#include "tools/bench/load/report.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include "tools/cli/plot.hpp"
#include "tools/cli/text.hpp"
#include "tools/cli/units.hpp"

namespace fawn::tools::load {
namespace {

using Json = nlohmann::ordered_json;

struct Percentile {
  const char* name;
  double share;
};
constexpr std::array<Percentile, 5> percentiles{
    {{"p50", 0.5}, {"p90", 0.9}, {"p99", 0.99}, {"p99.9", 0.999}, {"max", 1}}};

constexpr std::string_view page_start = R"(<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>fawn bench</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem }
table { border-collapse: collapse; display: block; overflow-x: auto; white-space: nowrap }
th, td { font-size: 14px; padding: .2rem .4rem; text-align: right; border-bottom: 1px solid #ddd }
svg { width: 30rem; max-width: 100% }
.fault { color: #b00020 }
</style>
<h1>fawn bench</h1>
)";

double microseconds(store::Duration time) {
  return std::chrono::duration<double, std::micro>(time).count();
}

std::optional<double> server_microseconds(const Measurement& result) {
  if (!result.server_cpu_seconds || result.operations == 0) {
    return std::nullopt;
  }
  return *result.server_cpu_seconds * 1e6 / static_cast<double>(result.operations);
}

std::string heading(const LoadReport& report) {
  const Workload& workload = report.trials.front().trial.workload;
  return fmt::format("{} on {} ({}): {} keys, {} B values", workload.name, report.server,
                     report.protocol, report.keys, workload.value_bytes);
}

Table table_of(const LoadReport& report) {
  Table table{{"connections", "depth", "width", "rate", "ops/s"}};
  for (const Percentile& percentile : percentiles) {
    table.front().emplace_back(percentile.name);
  }
  table.front().insert(table.front().end(), {"client CPU", "server CPU/op"});
  if (report.trials.front().rapl_joules) {
    table.front().emplace_back("ops/joule (RAPL)");
  }
  for (const Measurement& result : report.trials) {
    const Trial& trial = result.trial;
    std::vector<std::string> row{std::to_string(trial.connections), std::to_string(trial.depth),
                                 std::to_string(trial.width),
                                 trial.rate == 0 ? "closed" : std::to_string(trial.rate),
                                 fmt::format("{:.0f}", result.operations_per_second())};
    for (const Percentile& percentile : percentiles) {
      row.push_back(format_duration(result.latency.quantile(percentile.share)));
    }
    row.push_back(fmt::format("{:.0f}%", 100 * result.client_cpu_seconds / result.seconds));
    const auto cost = server_microseconds(result);
    row.push_back(cost ? fmt::format("{:.2f}us", *cost) : "-");
    if (const auto joules = result.rapl_joules) {
      row.push_back(*joules > 0 ? fmt::format("{:.0f}", result.operations / *joules) : "-");
    }
    table.push_back(std::move(row));
  }
  return table;
}

std::vector<std::string> warnings(const LoadReport& report) {
  std::vector<std::string> lines;
  const auto check = [&lines](const std::string& name, const Measurement& result) {
    if (!result.sound()) {
      lines.push_back(fmt::format("{}: {} errors, {} missing keys, {} wrong values; first: {}",
                                  name, result.errors, result.misses, result.wrong_values,
                                  printable(result.first_fault)));
    }
    if (result.unsent > result.latency.count() / 100) {
      lines.push_back(fmt::format("{}: fell {} requests behind its rate", name, result.unsent));
    }
  };
  if (report.load) {
    check("Loading", *report.load);
  }
  for (std::size_t index = 0; index < report.trials.size(); ++index) {
    check(fmt::format("Row {}", index + 1), report.trials[index]);
  }
  return lines;
}

Json json_of(const Measurement& result) {
  Json latency;
  for (const Percentile& percentile : percentiles) {
    latency[percentile.name] = microseconds(result.latency.quantile(percentile.share));
  }
  Json timeline = Json::array();
  for (const Measurement::Interval& interval : result.timeline) {
    timeline.push_back({{"end_seconds", interval.end_seconds},
                        {"ops_per_second", interval.operations_per_second},
                        {"errors", interval.errors},
                        {"p50_us", microseconds(interval.p50)},
                        {"p99_us", microseconds(interval.p99)}});
  }
  const auto cost = server_microseconds(result);
  return {{"connections", result.trial.connections},
          {"depth", result.trial.depth},
          {"width", result.trial.width},
          {"rate", result.trial.rate},
          {"seconds", result.seconds},
          {"requests", result.latency.count()},
          {"ops", result.operations},
          {"ops_per_second", result.operations_per_second()},
          {"latency_us", latency},
          {"unsent", result.unsent},
          {"errors", result.errors},
          {"misses", result.misses},
          {"wrong_values", result.wrong_values},
          {"first_fault", result.first_fault},
          {"client_cpu_seconds", result.client_cpu_seconds},
          {"server_cpu_us_per_op", cost ? Json(*cost) : Json()},
          {"rapl_joules", result.rapl_joules ? Json(*result.rapl_joules) : Json()},
          {"timeline", timeline}};
}

Plot latency_against_throughput(const LoadReport& report) {
  Plot plot{"Latency against throughput", "operations a second", "microseconds", true};
  for (const Percentile& percentile : {percentiles[0], percentiles[2], percentiles[3]}) {
    Plot::Series series{percentile.name};
    for (const Measurement& result : report.trials) {
      series.points.emplace_back(result.operations_per_second(),
                                 microseconds(result.latency.quantile(percentile.share)));
    }
    std::sort(series.points.begin(), series.points.end());
    plot.series.push_back(std::move(series));
  }
  return plot;
}

/// The trials end to end.
std::string timeline_plots(const LoadReport& report) {
  Plot throughput{"Throughput over time", "seconds", "operations a second", false, {{"all"}}};
  Plot latency{"Latency over time", "seconds", "microseconds", true, {{"p50"}, {"p99"}}};
  double start = 0;
  for (const Measurement& result : report.trials) {
    for (const Measurement::Interval& interval : result.timeline) {
      const double time = start + interval.end_seconds;
      throughput.series[0].points.emplace_back(time, interval.operations_per_second);
      latency.series[0].points.emplace_back(time, microseconds(interval.p50));
      latency.series[1].points.emplace_back(time, microseconds(interval.p99));
    }
    start += result.seconds;
  }
  return throughput.as_svg() + latency.as_svg();
}

}  // namespace

bool LoadReport::sound() const {
  return (!load || load->sound()) && std::ranges::all_of(trials, &Measurement::sound);
}

std::string LoadReport::as_text() const {
  std::string text = heading(*this) + "\n";
  if (load) {
    text += fmt::format("Loaded at {:.0f} keys a second.\n", load->operations_per_second());
  }
  text += "\n" + format_table(table_of(*this));
  for (const std::string& line : warnings(*this)) {
    text += line + "\n";
  }
  return text;
}

std::string LoadReport::as_json() const {
  const Workload& workload = trials.front().trial.workload;
  Json json{{"protocol", protocol},
            {"server", server},
            {"workload", workload.name},
            {"keys", keys},
            {"key_bytes", workload.key_bytes},
            {"value_bytes", workload.value_bytes},
            {"load", load ? json_of(*load) : Json()}};
  for (const Measurement& result : trials) {
    json["trials"].push_back(json_of(result));
  }
  return json.dump(2, ' ', false, Json::error_handler_t::replace) + "\n";
}

std::string LoadReport::as_html() const {
  std::string page = fmt::format("{}<p>{}</p>\n", page_start, escape_markup(heading(*this)));
  for (const std::string& line : warnings(*this)) {
    page += fmt::format("<p class=\"fault\">{}</p>\n", escape_markup(line));
  }
  page += "<table>\n";
  std::string_view cell = "th";
  for (const auto& row : table_of(*this)) {
    page += "<tr>";
    for (const std::string& text : row) {
      page += fmt::format("<{0}>{1}</{0}>", cell, text);
    }
    page += "</tr>\n";
    cell = "td";
  }
  return page + "</table>\n" + latency_against_throughput(*this).as_svg() + timeline_plots(*this) +
         "</html>\n";
}

}  // namespace fawn::tools::load
