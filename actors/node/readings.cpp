#include "actors/node/readings.hpp"

namespace fawn::actors {

void add(NodeReadings& sum, const NodeReadings& part) {
  add(sum.report, part.report);
  sum.cache_bytes += part.cache_bytes;
  if (part.frontend) {
    FrontendReadings& frontend = sum.frontend ? *sum.frontend : sum.frontend.emplace();
    frontend.operations.add(part.frontend->operations);
    add(frontend.traffic, part.frontend->traffic);
    frontend.calls += part.frontend->calls;
    frontend.recency_bytes += part.frontend->recency_bytes;
  }
}

}  // namespace fawn::actors
