#pragma once

#include <optional>
#include <string>

#include "sim/cluster/admin.hpp"
#include "sim/cluster/clients.hpp"
#include "sim/report.hpp"

namespace fawn::sim {

/// A cluster, its clients and its operator, and the checks on them. A check that fails ends the
/// run: World::failure() says why, and time stands still from then on.
class Simulation {
public:
  /// Once faults have ended, every key is read and written within this.
  static constexpr Duration serving_bound = std::chrono::seconds(20);
  /// And within this every chain is whole again.
  static constexpr Duration settling_bound = std::chrono::seconds(120);

  Simulation(actors::ActorSystem& actors, Trace& trace, std::uint64_t seed, Blueprint blueprint);
  ~Simulation();

  /// Every range takes writes, by the leader's map.
  bool await_writable(Duration bound = serving_bound);
  /// Every node is up, every change is done, and every chain is as the ring wants it.
  bool await_settled(Duration bound = settling_bound);
  /// Waits as long as await_settled() does, but fails nothing.
  bool stays_unsettled();
  bool expect_equal_replicas();
  /// Ends all faults, and holds the cluster to the bounds. It reads every key, and again once the
  /// cluster has settled, so that a lost write shows in the history.
  bool recover();
  /// Sends each request again until it is answered, a few at a time. Yields the answers.
  History complete(const History& requests, Duration bound, Route route = {});
  void read_every_key(Duration bound);

  /// Checks the history.
  Report finish();

  World world;
  Cluster cluster;
  Admin admin;
  Clients clients;

private:
  std::optional<std::string> unsettled() const;
  Duration sit_out_wait_for_ghosts(Duration bound);
  void remove_ghosts();
  bool heal_damage();
  bool expect_service(Duration bound);
  void expect_settled_service();
  Coverage coverage() const;

  std::uint64_t seed_;
};

}  // namespace fawn::sim
