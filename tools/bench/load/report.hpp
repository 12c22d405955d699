#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tools/bench/load/trial.hpp"

namespace fawn::tools::load {

struct LoadReport {
  std::string protocol;
  std::string server;
  std::uint64_t keys = 0;
  std::optional<Measurement> load;
  std::vector<Measurement> trials;  ///< At least one, all of one workload.

  bool sound() const;
  std::string as_text() const;
  std::string as_json() const;
  /// One page that needs no other file.
  std::string as_html() const;
};

}  // namespace fawn::tools::load
