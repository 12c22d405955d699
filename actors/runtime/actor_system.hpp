#pragma once

#include <memory>

namespace caf {
class actor_system;
}

namespace fawn::actors {

/// A CAF actor system with no threads of its own: each actor runs on the Executor that it was
/// spawned on. Any number of hosts may share one, and it must outlive them.
class ActorSystem {
public:
  ActorSystem();
  ~ActorSystem();

  caf::actor_system& caf();

private:
  struct Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace fawn::actors
