#pragma once

#include "sim/cluster/simulation.hpp"

namespace fawn::sim {

/// Keeps a cluster that evicts full, with keys that are each set once, and checks what it evicts.
class CacheChurn {
public:
  static constexpr std::uint64_t flash_bytes = 1 << 20;

  explicit CacheChurn(Simulation& simulation);

  /// Up to about the point where eviction begins.
  void fill();
  /// Sets keys in the background.
  void start();
  void stop() { lifetime_.reset(); }
  /// For a settled cluster: eviction ends at its mark. Either a burst of writes does not overfill
  /// it, or keys that are read outlast the others.
  void check_at_rest();

private:
  Request next_set(Duration lifetime = {});
  /// Sets that hold `part` of the cluster's capacity.
  History next_sets(double part);
  void send_next();
  /// The largest part of its capacity that any back-end uses, or any replica of `range`.
  double fullest(const actors::Range* range = nullptr) const;
  void await_mark();
  void check_end_of_eviction();
  void check_burst();
  void check_reads_keep_keys();

  Simulation& simulation_;
  World& world_;
  Random& random_;
  unsigned made_ = 0;
  std::optional<store::Lifetime> lifetime_;
};

}  // namespace fawn::sim
