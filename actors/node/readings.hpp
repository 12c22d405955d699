#pragma once

#include "actors/frontend/service.hpp"
#include "actors/protocols/pipeline/counts.hpp"
#include "actors/ring/view.hpp"

/// What a host knows of itself without asking anyone. Counts are since the process started.
namespace fawn::actors {

struct NodeReadings {
  std::string name;
  /// Why the node should be sent no clients now; empty if it is ready for them.
  std::string obstacle;
  NodeReport report;
  bool backend = false;
  std::size_t cache_bytes = 0;
  std::optional<FrontendReadings> frontend;
  std::shared_ptr<const View> view;  ///< Null until it has a place in a cluster.
};

/// Adds the figures of one shard.
void add(NodeReadings& sum, const NodeReadings& part);

struct Readings {
  std::vector<NodeReadings> nodes;
  std::shared_ptr<const ClientCounts> clients;  ///< If it has a port for clients.
};

/// The whole cluster, as the managers' leader sees it.
struct Overview {
  ClusterMap map;
  Survey survey;
};

}  // namespace fawn::actors
