#pragma once

#include <functional>
#include <optional>

#include "actors/manager/consensus.hpp"
#include "actors/ring/cluster_map.hpp"

namespace fawn::actors {

struct VoterChange {
  NodeId node{};
  bool add = false;
  bool operator==(const VoterChange&) const = default;
};

/// The next step towards 1, 3 or 5 voters among the nodes with the manager role. The rest stand by,
/// and one takes over from a voter that is leaving or `long_gone`.
std::optional<VoterChange> next_voter_change(const ClusterMap& map,
                                             const std::vector<Consensus::Member>& members,
                                             NodeId leader,
                                             const std::function<bool(NodeId)>& long_gone);

}  // namespace fawn::actors
