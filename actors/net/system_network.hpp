#pragma once

#include "actors/net/network.hpp"
#include "store/io/descriptor.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

class Poller;

/// What a shard sends ahead of all else, TLS included, so that it is served by its like. Neither
/// Fawn's protocol nor TLS starts with one of these bytes.
inline constexpr unsigned first_core_byte = 0xA0;
inline char core_byte(unsigned core) {
  return static_cast<char>(first_core_byte + core);
}

/// A Network of the kernel's sockets, which can thus be accepted by one loop and served by another.
class SocketNetwork : public Network {
public:
  /// `core` is the one that the caller has named, or 0.
  using AcceptSocket = std::function<void(store::Descriptor, unsigned core)>;

  /// With `named`, a caller's first byte may be a core_byte(). It is awaited for a moment, and is
  /// left in the socket.
  virtual Result<std::unique_ptr<Listener>> listen_for_sockets(const Address& address, bool named,
                                                               AcceptSocket accept) = 0;
  /// With `named`, the stream drops that byte.
  virtual std::unique_ptr<Stream> adopt(store::Descriptor socket, bool named) = 0;
};

/// TCP. listen() blocks while it looks a name up, and binds every address that the name has.
std::unique_ptr<SocketNetwork> make_system_network(store::Executor& loop, store::Remote remote,
                                                   Poller& poller);

}  // namespace fawn::actors
