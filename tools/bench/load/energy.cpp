#include "tools/bench/load/energy.hpp"

#include <fmt/core.h>

#include <filesystem>
#include <limits>
#include <utility>

#include "tools/cli/text.hpp"
#include "tools/cli/text_file.hpp"
#include "tools/cli/units.hpp"

namespace fawn::tools::load {
namespace {

Result<std::uint64_t> read_microjoules(const std::string& path) {
  FAWN_LET_OR_RETURN(text, read_file(path, 64));
  const auto count = parse_count(trim(*text), 0, std::numeric_limits<std::int64_t>::max());
  return count ? count : invalid(fmt::format("{} holds no count of microjoules", path));
}

/// The other zones are parts of a package (core, uncore), include it (psys), or repeat it (mmio).
/// AMD's counters go by Intel's name too.
bool counts_once(const std::filesystem::path& zone) {
  if (!zone.filename().string().starts_with("intel-rapl:")) {
    return false;
  }
  const auto name = read_file(zone / "name", 64);
  return name && (name->starts_with("package") || trim(*name) == "dram");
}

}  // namespace

Result<EnergyMeter> EnergyMeter::open(const std::string& directory) {
  EnergyMeter meter;
  std::error_code missing;
  for (const auto& zone : std::filesystem::directory_iterator(directory, missing)) {
    if (!counts_once(zone.path())) {
      continue;
    }
    const std::string path = zone.path() / "energy_uj";
    FAWN_LET_OR_RETURN(range, read_microjoules(zone.path() / "max_energy_range_uj"));
    FAWN_LET_OR_RETURN(reading, read_microjoules(path));
    meter.counters_.push_back({path, *range, *reading});
  }
  if (meter.counters_.empty()) {
    return Error{ErrorCode::not_found, fmt::format("{} has no RAPL counters", directory)};
  }
  return meter;
}

Result<double> EnergyMeter::take_joules() {
  std::uint64_t used_uj = 0;
  for (Counter& counter : counters_) {
    FAWN_LET_OR_RETURN(reading, read_microjoules(counter.path));
    const std::uint64_t last = std::exchange(counter.last_uj, *reading);
    used_uj += *reading + (*reading < last ? counter.range_uj : 0) - last;
  }
  return static_cast<double>(used_uj) / 1e6;
}

}  // namespace fawn::tools::load
