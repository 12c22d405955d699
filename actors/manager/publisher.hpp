#pragma once

#include <map>

#include "actors/context.hpp"

namespace fawn::actors {

/// Sends each node its view when that changes, and again until it has been taken.
class Publisher {
public:
  Publisher(const NodeContext& node, const ClusterMap& map, std::function<void(NodeId)> on_overdue)
      : node_(node), map_(map), on_overdue_(std::move(on_overdue)) {}

  /// Must follow every change to the map.
  void on_map();
  void send_view(NodeId to);
  void on_taken(NodeId from, Epoch epoch);
  void on_tick();
  /// Every node that is up knows all that concerns it up to `epoch`.
  bool all_have(Epoch epoch) const;
  /// For each node that is behind, the first epoch of this leader that it has not confirmed.
  std::map<NodeId, Epoch> unconfirmed() const;

private:
  struct Owed {
    Epoch first{};
    Epoch latest{};
    bool sent_this_tick = true;
  };

  void call_next_absent();

  const NodeContext& node_;
  const ClusterMap& map_;
  std::function<void(NodeId)> on_overdue_;
  const Epoch inherited_ = map_.epoch;
  std::optional<Views> views_;
  std::map<NodeId, std::uint64_t> fingerprints_;
  std::map<NodeId, Owed> owed_;
  std::vector<NodeId> absent_;
  std::size_t ticks_ = 0;
};

}  // namespace fawn::actors
