#pragma once

#include "actors/runtime/cores.hpp"
#include "actors/runtime/event_loop.hpp"

namespace fawn::actors {

/// How many cores this process may keep busy, by its affinity and its control group's quota.
unsigned usable_cores();

/// `home` and `count` - 1 more threads, each with a loop of its own. What those have for the log
/// reaches `observer` at home.
Result<std::unique_ptr<Cores>> start_threads(EventLoop& home, ActorSystem& actors,
                                             Observer& observer, unsigned count,
                                             store::IoMethod method);

}  // namespace fawn::actors
