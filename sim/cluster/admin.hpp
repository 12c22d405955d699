#pragma once

#include <map>

#include "actors/client/client.hpp"
#include "actors/client/failover.hpp"
#include "sim/cluster/cluster.hpp"

namespace fawn::sim {

/// Does what `fawn cluster` does, over the simulated network, and tries again until the cluster
/// accepts or refuses.
class Admin {
public:
  using Done = store::Callback<>;

  Admin(World& world, Cluster& cluster) : world_(world), cluster_(cluster) {}

  void submit(const actors::Command& command, const Done& done = {});
  void remove(Node& node, const Done& done = {});
  /// For a node that was started to wait for it. `replaced` may be null.
  void invite(Node& node, Node* replaced, const Done& done = {});
  /// Has every back-end check its log, heal it, and compare it with its chains.
  void verify(const std::function<void(actors::Verification)>& done);

  std::size_t pending() const { return pending_; }

private:
  using Attempt = std::function<void(const Done&)>;

  void persist(const Attempt& attempt, const Done& done);
  /// One try of each running node, from a random one on.
  void ask_cluster(const actors::Attempt& attempt, const Done& done);
  actors::Client& client_of(const actors::Address& node);

  World& world_;
  Cluster& cluster_;
  std::map<actors::Address, actors::Client> clients_;
  std::size_t pending_ = 0;
};

}  // namespace fawn::sim
