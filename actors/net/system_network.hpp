#pragma once

#include <memory>

#include "actors/net/pollers/poller.hpp"
#include "actors/net/socket_network.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

/// TCP. listen() blocks while it looks a name up, and binds every address that the name has.
std::unique_ptr<SocketNetwork> make_system_network(store::Executor& loop, store::Remote remote,
                                                   Poller& poller);

}  // namespace fawn::actors
