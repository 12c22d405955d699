#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "fawn/result.hpp"

namespace fawn::tools::load {

/// The energy that this machine's processors and memory use, by their RAPL counters.
class EnergyMeter {
public:
  static constexpr const char* usual_directory = "/sys/class/powercap";

  /// Fails if `directory` has no counters, or if they cannot be read, which usually takes root.
  static Result<EnergyMeter> open(const std::string& directory);

  /// Since the last call, or open(). A counter wraps after some minutes, so call it more often.
  Result<double> take_joules();

private:
  struct Counter {
    std::string path;
    std::uint64_t range_uj = 0;
    std::uint64_t last_uj = 0;
  };

  std::vector<Counter> counters_;
};

}  // namespace fawn::tools::load
