#pragma once

#include <string>

#include "actors/node/readings.hpp"

namespace fawn::tools {

/// Prometheus's text format. `map` is null unless a manager in this process leads.
std::string format_metrics(const actors::Readings& readings, const actors::ClusterMap* map);

}  // namespace fawn::tools
