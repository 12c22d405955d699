#pragma once

#include <memory>

#include "actors/item/operation.hpp"
#include "actors/item/scan.hpp"
#include "actors/net/network.hpp"
#include "actors/ring/commands.hpp"
#include "actors/ring/survey.hpp"
#include "actors/ring/view.hpp"
#include "store/io/disk.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

/// Speaks Fawn's own protocol to one node, which passes requests on. Every call is answered within
/// `timeout`, never from inside the call, and not once the client is gone. A call after a failure
/// connects again.
class Client {
public:
  Client(store::Executor& executor, Network& network, Address address, store::Duration timeout,
         std::string password = {});
  ~Client();

  /// Whether a request would go out at once.
  bool connected() const;
  /// What the node belonged to when it last greeted us.
  ClusterId cluster() const;
  /// From the next connection on, a node of another cluster is sent no request.
  void expect(ClusterId cluster);
  /// Fails the requests that are open.
  void disconnect();

  // What data clients may ask. These work on a memcached port too.

  void call(const Operation& operation, const std::function<void(Outcome)>& done);
  /// One batch. `each` gets the outcomes as they come, by index, and must not destroy the client.
  /// `fail_rest` ends the batch early.
  void call(const std::vector<const Operation*>& operations,
            std::function<void(std::size_t, Outcome)> each,
            std::function<void(const Error&)> fail_rest);
  /// Fails at a node that is no front-end.
  void routes(Epoch known, store::Callback<Routes> done);
  /// As Service::scan().
  void scan(const ScanRequest& request, store::Callback<ScanPage> done);

  // What administrators may ask.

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
