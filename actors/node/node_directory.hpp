#pragma once

#include "actors/node/kept_store.hpp"

namespace fawn::actors {

/// What a node knows of itself across restarts.
struct NodeState {
  NodeId id{};
  ClusterId cluster{};
  bool founder = false;
  bool has_data = false;  ///< Its data store exists, so a missing one is a loss and not a start.
  NodeId replaces{};
  std::vector<Peer> managers;
  std::vector<Peer> acquaintances;  ///< A few peers, who may know where the managers have gone.
  Address address;                  ///< Where it last had a place in the cluster.
  Epoch flushed{};                  ///< The last flush_all that it has heard of.
  // Of its cluster, when it last heard: for the layout of its stores at the next start.
  unsigned release = 0;
  unsigned rounds = 1;
};

/// A node's directory: `control/` holds its state and its Raft log, and `data/` its ranges.
class NodeDirectory {
public:
  NodeDirectory(NodeContext& node, const NodeOptions& options, store::Task on_control_change);

  /// Checks that the directory is Fawn's, and loads the state or draws a new identity.
  void open_control(const store::Callback<>& done);
  void save(store::Callback<> done);
  /// Whether the state on the disk has another cluster, or there is none.
  bool unsaved() const { return loaded_cluster_ != state.cluster; }

  NodeState state;
  KeptStore control;

private:
  Result<> check_entries(const std::vector<store::DirectoryEntry>& entries);
  void load(store::Callback<> done);

  NodeContext& node_;
  const NodeOptions& options_;
  bool found_data_ = false;
  std::optional<ClusterId> loaded_cluster_;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
