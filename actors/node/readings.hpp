#pragma once

#include "actors/protocols/pipeline/connection_set.hpp"
#include "actors/ring/view.hpp"

/// What a host knows of itself without asking anyone. Counts are since the process started.
namespace fawn::actors {

struct NodeReadings {
  std::string name;
  /// Why the node should be sent no clients now; empty if it is ready for them.
  std::string obstacle;
  NodeReport report;
  bool backend = false;
  std::optional<FrontendReadings> frontend;
  std::shared_ptr<const View> view;  ///< Null until it has a place in a cluster.
};

struct ConnectionReadings : ConnectionTraffic {
  std::uint64_t open = 0;
};

struct Readings {
  std::vector<NodeReadings> nodes;
  std::optional<ConnectionReadings> connections;  ///< If it has a port for clients.
};

/// The whole cluster, as the managers' leader sees it.
struct Overview {
  ClusterMap map;
  Survey survey;
};

}  // namespace fawn::actors
