#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "sim/check/history.hpp"
#include "sim/random.hpp"

namespace fawn::sim {

/// How often each thing happened, by "group name". What could have happened and did not is 0.
using Coverage = std::map<std::string, std::uint64_t>;

struct Report {
  std::uint64_t seed = 0;
  std::string cluster;  ///< Its sizes and settings, in a line.
  std::optional<std::string> failure;
  std::uint64_t digest = 0;  ///< Of all the bytes that crossed the network, and their times.
  std::uint64_t requests = 0;
  std::uint64_t tasks = 0;
  Duration time{};
  Coverage coverage;
  History history;  ///< Not part of the JSON form.
};

/// Several lines, for people.
std::string describe(const Report& report);
/// One line.
std::string to_json(const Report& report);
std::optional<Report> report_from_json(std::string_view line);

}  // namespace fawn::sim
