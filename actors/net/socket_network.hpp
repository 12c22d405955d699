#pragma once

#include "actors/net/network.hpp"
#include "store/io/descriptor.hpp"

namespace fawn::actors {

/// A Network of the kernel's sockets, which can thus be accepted by one loop and served by another.
class SocketNetwork : public Network {
public:
  using AcceptSocket = std::function<void(store::Descriptor)>;

  virtual Result<std::unique_ptr<Listener>> listen_for_sockets(const Address& address,
                                                               AcceptSocket accept) = 0;
  virtual std::unique_ptr<Stream> adopt(store::Descriptor socket) = 0;
};

}  // namespace fawn::actors
