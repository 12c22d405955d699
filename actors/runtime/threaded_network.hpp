#pragma once

#include "actors/runtime/event_loop.hpp"

namespace fawn::actors {

/// `home`'s network, with the system calls of accepted connections made by further threads, at
/// least one. Each trades one batch a turn with `home`, where handlers still run. It must outlive
/// its streams and listeners.
Result<std::unique_ptr<Network>> make_threaded_network(EventLoop& home, unsigned threads,
                                                       store::IoMethod method);

}  // namespace fawn::actors
