#pragma once

#include <memory>

#include "actors/frontend/service.hpp"
#include "actors/node/readings.hpp"
#include "actors/options.hpp"
#include "actors/ring/striping.hpp"

namespace fawn::actors {

struct OpenStore {
  std::shared_ptr<store::Engine> engine;
  StoreLayout layout;
  unsigned index = 0;                ///< In that layout.
  std::uint64_t capacity_bytes = 0;  ///< As in NodeReport.
};

/// One process's worth of Fawn: its nodes, and the listeners that they share, with a shard on each
/// core. It is called at home. Destroying it halts the cores, and without stop() is a crash.
class Host {
public:
  /// Binds the listeners at once. The rest goes on in the background, and the Observer hears of it.
  /// Ids are drawn from `seed`, so it must differ for every start of every host.
  static Result<std::unique_ptr<Host>> start(Cores& cores, std::uint64_t seed, HostOptions options);

  virtual ~Host() = default;

  /// Answers the requests that were taken, hands its work over to other nodes, and closes the
  /// stores.
  virtual void stop(store::Task done) = 0;

  virtual Address address() const = 0;
  virtual std::optional<Address> memcached_address() const = 0;
  virtual std::optional<Address> resp_address() const = 0;

  // Of the first node, as in NodeReadings.
  virtual std::string obstacle() const = 0;
  virtual std::shared_ptr<const View> view() const = 0;
  /// Asks the shards.
  virtual void read(std::function<void(const Readings&)> done) = 0;
  /// Asks the managers. `done` may be called at once, and is not called once the host has stopped.
  virtual void overview(store::Callback<Overview> done) = 0;

  /// For checks. It hears of those that the host's front-ends begin from now on.
  virtual void watch_evictions(const EvictionWatcher& watcher) = 0;

  // The rest is valid after Observer::on_started(). `node` indexes HostOptions::nodes.

  virtual NodeId node_id(std::size_t node) const = 0;
  /// A back-end's stores; none while one is out of use. For checks, where all cores are one thread.
  virtual std::vector<OpenStore> data_stores(std::size_t node) const = 0;
  /// The map, if a manager on this host leads; otherwise null.
  virtual const ClusterMap* leading_map() const = 0;
};

}  // namespace fawn::actors
