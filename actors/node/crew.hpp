#pragma once

#include "actors/backend/backend.hpp"
#include "actors/node/node_directory.hpp"
#include "actors/node/node_service.hpp"
#include "actors/node/stocktaker.hpp"

namespace fawn::actors {

class Manager;

/// The actors of a node's roles. It starts and monitors them, and hands each packet to one.
class Crew final : public Router::Endpoint {
public:
  /// `parent` gets the packets that are for no role.
  Crew(NodeContext& node, const NodeOptions& options, NodeDirectory& directory,
       ManagerCalls& manager_calls, const ActorRef<NodeMessage>& parent);

  void deliver(const Envelope& envelope) override;
  void on_absent(NodeId peer) override;

  // Each ends the role's actors, and starts new ones if its store is in use.
  void restart_manager();
  void restart_backend();
  /// Of the node's present session.
  void on_view(const std::shared_ptr<const View>& view);
  /// The node has no place in the map until the next view gives it one.
  void displace();
  /// The front-end stays, to refuse calls.
  void end();

  NodeService* service() const { return service_.get(); }
  Backend* backend() const { return backend_.get(); }
  const ClusterMap* leading_map() const;
  NodeReport report() const;

private:
  void end_manager();

  const NodeContext& node_;
  const NodeOptions& options_;
  NodeDirectory& directory_;
  const ActorRef<NodeMessage>& parent_;
  bool placed_ = false;
  bool recovery_due_;
  Gauges gauges_;
  Stocktaker stocktaker_{node_, options_, directory_, gauges_.room};
  Manager* manager_ = nullptr;
  Supervisor children_{node_.actors, node_.executor};
  std::unique_ptr<NodeService> service_;
  std::unique_ptr<Backend> backend_;
};

}  // namespace fawn::actors
