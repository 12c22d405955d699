#pragma once

#include <memory>

#include "actors/net/poller.hpp"
#include "actors/runtime/event_loop.hpp"

namespace fawn::actors {

/// TCP. listen() blocks while it looks a name up, and binds every address that the name has.
std::unique_ptr<SocketNetwork> make_system_network(EventLoop& loop, Poller& poller);

}  // namespace fawn::actors
