#pragma once

#include "actors/net/network.hpp"
#include "actors/observer.hpp"
#include "actors/runtime/actor_system.hpp"
#include "store/io/disk.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

/// All that one shard knows of the world. Only its own thread may use any of it.
struct Environment {
  ActorSystem& actors;
  store::Executor& executor;
  store::Disk& disk;
  /// On any core but the first, it connects only to other nodes, and names its core to them.
  Network& network;
  Observer& observer;
};

/// The threads that a host runs its shards on. The first is its caller's, and is called *home*.
/// They serve one host, and outlive it.
class Cores {
public:
  /// Which core gets a connection.
  enum class Deal {
    in_turn,
    as_named,  ///< The one that the caller names, and otherwise home.
  };
  using Accept = std::function<void(unsigned core, std::unique_ptr<Stream>)>;

  virtual ~Cores() = default;

  virtual unsigned size() const = 0;
  virtual Environment environment(unsigned core) = 0;

  /// On the thread of `from`. The tasks from one core to another run in order.
  virtual void post(unsigned from, unsigned to, store::Task task) = 0;

  /// At home. `accept` runs on the core that gets the connection, perhaps after the listener is
  /// gone.
  virtual Result<std::unique_ptr<Listener>> listen(const Address& address, Deal deal,
                                                   Accept accept) = 0;

  /// At home, outside any task. Stops every core, and only then calls `last` on the thread of
  /// each. No task that has been posted runs afterwards.
  virtual void halt(const std::function<void(unsigned core)>& last) = 0;
};

}  // namespace fawn::actors
