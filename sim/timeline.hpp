#pragma once

#include <string>
#include <vector>

#include "sim/trace.hpp"

namespace fawn::sim {

/// A run as one HTML page with no scripts and no outside assets: an overview to scale, and below it
/// every event in order, with a column for each machine.
std::string timeline_page(const std::string& title, const std::string& summary,
                          const std::vector<std::string>& machines,
                          const std::vector<TraceEvent>& events);

}  // namespace fawn::sim
