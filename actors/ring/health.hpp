#pragma once

#include "actors/ring/cluster_map.hpp"
#include "actors/ring/survey.hpp"

/// What an operator wants to know of a map.
namespace fawn::actors {

enum class Health {
  healthy,   ///< Every node is up, every range has its replicas, and nothing is moving.
  moving,    ///< Every range has its replicas, and data or votes are changing hands.
  degraded,  ///< Every range has its quorum, but a node or a replica is missing, or a disk is full.
  unavailable,  ///< Some range takes no writes.
};

struct RangeCounts {
  explicit RangeCounts(const ClusterMap& map);
  unsigned moving = 0;
  unsigned short_of_replicas = 0;
  unsigned unwritable = 0;
  unsigned lost = 0;
};

Health health_of(const ClusterMap& map);
std::string_view name_of(Health health);
std::string_view name_of(Replica::Phase phase);
/// One word: up, down, leaving and so on.
std::string_view state_of(const NodeRecord& node);
/// The part of the ring that each node serves.
std::map<NodeId, double> shares_of(const ClusterMap& map);
/// The ranges with two serving members on one machine, by machine.
std::map<std::string, unsigned> ranges_sharing_machines(const ClusterMap& map);
/// The size of one copy of all the data.
double data_bytes(const ClusterMap& map, const Survey& survey);

/// Every copy that can be made has been, and the managers have the voters that they can have.
bool at_rest(const ClusterMap& map);
/// What keeps every range from having its replicas, in words; empty if only time does.
std::string obstacle_to_health(const ClusterMap& map);
/// In parts of the ring.
double share_left_to_copy(const ClusterMap& map);

/// The bytes that a store has written for each byte that it was given, if it was given any.
std::optional<double> write_amplification(const store::EngineStats& stats);
/// Of a back-end's copies at their present rate. None if it has none, or they stand still.
std::optional<std::chrono::seconds> copy_time_left(const Traffic& traffic);

}  // namespace fawn::actors
