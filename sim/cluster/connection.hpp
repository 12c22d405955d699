#pragma once

#include <functional>
#include <memory>

#include "sim/check/history.hpp"
#include "sim/cluster/world.hpp"

namespace fawn::sim {

/// One client's way to one front-end, for one request at a time.
class Connection {
public:
  using Done = std::function<void(Request)>;

  virtual ~Connection() = default;
  /// Fills in the answer within the connection's timeout. A write expires after `lifetime`, unless
  /// that is zero.
  virtual void send(Request request, std::chrono::seconds lifetime, Done done) = 0;
};

/// Speaks memcached's meta protocol, in which a write reports its token.
std::unique_ptr<Connection> memcached_connection(World& world, actors::Address address,
                                                 Duration timeout);
/// Speaks Fawn's own protocol, which has no flush and carries any key.
std::unique_ptr<Connection> native_connection(World& world, actors::Address address,
                                              Duration timeout);

}  // namespace fawn::sim
