#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "actors/frontend/service.hpp"
#include "actors/net/network.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

class ConnectionSet;

struct ClientServerOptions {
  std::size_t value_bytes_max = std::size_t{1} << 20;
  /// Of both protocols together. One more is told so and closed.
  std::size_t connections_max = 65536;
  std::string password;  ///< Empty for none.
  /// Takes a memcached connection whose first byte is 0xFA, which speaks Fawn's own protocol, and
  /// the bytes read from it so far. It must give the stream a handler or destroy it, and must
  /// itself ask for the password.
  std::function<void(std::unique_ptr<Stream>, std::string_view)> handover;
};

/// Serves the protocols of memcached and Redis on one thread. Destroying it closes every
/// connection; the service must answer none of its calls after that, so destroy the two together.
class ClientServer {
public:
  ClientServer(store::Executor& executor, Service& service, ClientServerOptions options);
  ~ClientServer();

  void accept_memcached(std::unique_ptr<Stream> stream);
  void accept_resp(std::unique_ptr<Stream> stream);
  /// Stops reading, answers what was taken, and closes every connection. A client that does not
  /// read its replies is given a few seconds.
  void drain(store::Task done);

  const ConnectionSet& connections() const;

private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace fawn::actors
