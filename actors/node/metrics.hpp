#pragma once

#include <string>

#include "actors/node/readings.hpp"

namespace fawn::actors {

/// Prometheus's text format. `map` is null unless a manager in this process leads.
std::string format_metrics(const Readings& readings, const ClusterMap* map, double cpu_seconds,
                           double resident_bytes);

}  // namespace fawn::actors
