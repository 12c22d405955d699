#pragma once

#include <memory>

#include "actors/item/operation.hpp"
#include "actors/item/scan.hpp"
#include "actors/manager/commands.hpp"
#include "actors/net/network.hpp"
#include "actors/node/survey.hpp"
#include "store/io/disk.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

/// Speaks Fawn's own protocol to one node, which passes requests on. Every call is answered within
/// `timeout`, never from inside the call, and not once the client is gone. A call after a failure
/// connects again.
class Client {
public:
  Client(store::Executor& executor, Network& network, Address address, store::Duration timeout);
  ~Client();

  /// This and scan() work on a memcached port too. The other calls need a node's own port.
  void call(const Operation& operation, std::function<void(Outcome)> done);
  /// As Service::scan().
  void scan(const ScanRequest& request, store::Callback<ScanPage> done);

  /// The leader's current map.
  void fetch_map(store::Callback<ClusterMap> done);
  /// For Remove, Configure and AcceptLoss. Finishes once the command is committed; data moves
  /// later.
  void submit(const Command& command, store::Callback<> done);
  /// Asks every node that is up. A `verification` that is new to a node starts one there, so poll
  /// with the same random id until every back-end has finished; 0 starts none.
  void survey(std::uint64_t verification, store::Callback<Survey> done);

  /// Who the node is. This works before it has joined a cluster.
  void identify(store::Callback<Profile> done);
  /// Tells a node that waits for a cluster to join the one at `seeds`. One that has a cluster
  /// already succeeds if it is the same, and is ErrorCode::foreign if not.
  void invite(const std::vector<Address>& seeds, NodeId replaces, store::Callback<> done);

private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace fawn::actors
