#include "sim/report.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

namespace fawn::sim {

using nlohmann::json;

std::string describe(const Report& report) {
  return fmt::format("seed {}: {}\n{} requests and {} tasks in {:.3f} s; digest {:016x}\n{}",
                     report.seed, report.cluster, report.requests, report.tasks,
                     std::chrono::duration<double>(report.time).count(), report.digest,
                     report.failure ? "FAILED: " + *report.failure : "passed");
}

std::string to_json(const Report& report) {
  const json object{{"seed", report.seed},
                    {"cluster", report.cluster},
                    {"failure", report.failure ? json(*report.failure) : json()},
                    {"digest", fmt::format("{:016x}", report.digest)},
                    {"requests", report.requests},
                    {"tasks", report.tasks},
                    {"time_ns", report.time.count()},
                    {"coverage", report.coverage}};
  return object.dump(-1, ' ', false, json::error_handler_t::replace);
}

std::optional<Report> report_from_json(std::string_view line) {
  const json object = json::parse(line, nullptr, false);
  if (!object.is_object() || !object.contains("coverage")) {
    return std::nullopt;
  }
  Report report{.seed = object["seed"].get<std::uint64_t>(),
                .cluster = object["cluster"].get<std::string>(),
                .digest = std::stoull(object["digest"].get<std::string>(), nullptr, 16),
                .requests = object["requests"].get<std::uint64_t>(),
                .tasks = object["tasks"].get<std::uint64_t>(),
                .time = Duration(object["time_ns"].get<std::int64_t>()),
                .coverage = object["coverage"].get<Coverage>()};
  if (object["failure"].is_string()) {
    report.failure = object["failure"].get<std::string>();
  }
  return report;
}

}  // namespace fawn::sim
