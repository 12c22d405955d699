#pragma once

#include "actors/local_replica.hpp"
#include "actors/net/router.hpp"
#include "actors/net/tls/network.hpp"
#include "actors/options.hpp"
#include "actors/protocols/client_server.hpp"

namespace fawn::actors {

/// What the nodes of a host have in common on one shard: its connections.
class Shard {
public:
  enum class Port { nodes, memcached, resp };

  Shard(const Environment& environment, const HostOptions& options, Router::Options routing);

  Router& router() { return router_; }
  LocalReplicas& replicas() { return replicas_; }

  void serve_clients(Service& service, std::shared_ptr<ClientCounts> counts);
  void accept(Port port, std::unique_ptr<Stream> stream);
  /// Answers the requests of clients that were taken, and takes no more.
  void drain(store::Task done);
  /// Before their service is destroyed.
  void drop_clients() { clients_.reset(); }

private:
  store::Executor& executor_;
  const HostOptions& options_;
  const unsigned index_;
  std::unique_ptr<TlsNetwork> tls_network_;
  Router router_;
  LocalReplicas replicas_;
  std::optional<ClientServer> clients_;
  std::array<Network::Accept, 3> doors_;  ///< By Port.
};

}  // namespace fawn::actors
