#pragma once

#include "actors/protocols/memcached/context.hpp"
#include "actors/protocols/resp/context.hpp"

namespace fawn::actors {

struct ClientServerOptions {
  std::size_t value_bytes_max = std::size_t{1} << 20;
  /// Of both protocols and all shards together. One more is told so and closed.
  std::size_t connections_max = 65536;
  std::string password;  ///< Empty for none.
  /// Takes a memcached connection whose first byte is 0xFA, which speaks Fawn's own protocol, and
  /// the bytes read from it so far. It must give the stream a handler or destroy it, and must
  /// itself ask for the password.
  std::function<void(std::unique_ptr<Stream>, std::string_view)> handover;
  /// Shared with the servers of the other shards.
  std::shared_ptr<ClientCounts> counts = std::make_shared<ClientCounts>();
  unsigned shard = 0;
};

/// Serves the protocols of memcached and Redis on one thread. Destroying it closes every
/// connection; the service must answer none of its calls after that, so destroy the two together.
class ClientServer {
public:
  ClientServer(store::Executor& executor, Service& service, ClientServerOptions options);

  void accept_memcached(std::unique_ptr<Stream> stream) {
    connections_.accept(std::move(stream), memcached_);
  }
  void accept_resp(std::unique_ptr<Stream> stream) {
    connections_.accept(std::move(stream), resp_);
  }
  /// Stops reading, answers what was taken, and closes every connection. A client that does not
  /// read its replies is given a few seconds.
  void drain(store::Task done) { connections_.drain(std::move(done)); }

private:
  std::unique_ptr<Codec> memcached_codec(char first, Login& login);

  const ClientProtocol memcached_;
  const ClientProtocol resp_;
  ConnectionSet connections_;
  memcached::Context memcached_context_;
  resp::Context resp_context_;
};

}  // namespace fawn::actors
