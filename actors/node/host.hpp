#pragma once

#include <memory>

#include "actors/frontend/service.hpp"
#include "actors/node/readings.hpp"
#include "actors/options.hpp"

namespace fawn::actors {

/// One process's worth of Fawn: its nodes, and the listeners that they share. Destroying it without
/// stop() is the same as a crash.
class Host {
public:
  /// Binds the listeners at once. The rest goes on in the background, and the Observer hears of it.
  static Result<std::unique_ptr<Host>> start(const Environment& environment, HostOptions options);
  virtual ~Host() = default;

  /// Answers the requests that were taken, then closes the stores.
  virtual void stop(store::Task done) = 0;

  virtual Address address() const = 0;
  virtual std::optional<Address> memcached_address() const = 0;
  virtual std::optional<Address> resp_address() const = 0;

  virtual Readings readings() const = 0;
  /// Asks the managers. `done` may be called at once, and is not called once the host has stopped.
  virtual void overview(store::Callback<Overview> done) = 0;

  /// For checks. It hears of those that the host's front-ends begin from now on.
  virtual void watch_evictions(const EvictionWatcher& watcher) = 0;

  // The rest is valid after Observer::on_started(). `node` indexes HostOptions::nodes.

  virtual NodeId node_id(std::size_t node) const = 0;
  /// The first node's front-end, or null.
  virtual Service* service() = 0;
  /// A back-end's store, for checks; null while it is being reopened.
  virtual std::shared_ptr<store::Engine> data_store(std::size_t node) const = 0;
  /// The map, if a manager on this host leads; otherwise null.
  virtual const ClusterMap* leading_map() const = 0;
};

}  // namespace fawn::actors
