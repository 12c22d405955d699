#pragma once

#include "actors/net/network.hpp"
#include "store/io/descriptor.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

class Poller;

/// A Network of the kernel's sockets, which can thus be accepted by one loop and served by another.
class SocketNetwork : public Network {
public:
  using AcceptSocket = std::function<void(store::Descriptor)>;

  virtual Result<std::unique_ptr<Listener>> listen_for_sockets(const Address& address,
                                                               AcceptSocket accept) = 0;
  virtual std::unique_ptr<Stream> adopt(store::Descriptor socket) = 0;
};

/// TCP. listen() blocks while it looks a name up, and binds every address that the name has.
std::unique_ptr<SocketNetwork> make_system_network(store::Executor& loop, store::Remote remote,
                                                   Poller& poller);

}  // namespace fawn::actors
