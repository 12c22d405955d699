#pragma once

#include "actors/node/node_directory.hpp"

namespace fawn::actors {

class Manager;

/// The actors that a node has only one of, at home: its heartbeats and its manager. It starts and
/// monitors them, and hands each packet that is for no shard to one.
class Crew final : public Router::Endpoint {
public:
  /// `parent` gets the packets that are for neither. `is_prompt` is as in Heartbeat.
  Crew(NodeContext& node, const NodeOptions& options, NodeDirectory& directory,
       const ActorRef<NodeMessage>& parent, std::function<bool()> is_prompt);

  void deliver(const Envelope& envelope) override;
  void on_absent(NodeId peer) override;

  /// Ends the manager, and starts a new one if its store is in use.
  void restart_manager();
  void end_manager();
  /// True if its manager leads, and has asked another that is up to take over.
  bool resign();

  /// The view gives the node's present session a place.
  void place(const View& view);
  /// The node has no place in the map until the next view gives it one.
  void displace();

  const ClusterMap* leading_map() const;

private:
  const NodeContext& node_;
  const NodeOptions& options_;
  NodeDirectory& directory_;
  const ActorRef<NodeMessage>& parent_;
  bool placed_ = false;
  bool recovery_due_;
  Manager* manager_ = nullptr;
  Supervisor children_{node_.actors, node_.executor};
};

}  // namespace fawn::actors
