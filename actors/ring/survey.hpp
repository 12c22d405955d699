#pragma once

#include <vector>

#include "actors/ring/ids.hpp"
#include "actors/ring/latencies.hpp"
#include "store/engine.hpp"

namespace fawn::actors {

/// How far a back-end has come in checking its log and comparing its replicas with their chains.
struct Verification {
  std::uint64_t id = 0;
  bool finished = false;
  std::uint64_t ranges = 0;
  std::uint64_t ranges_done = 0;
  std::uint64_t records = 0;
  std::uint64_t differences = 0;  ///< Records that this replica and the next do not share.
  std::uint64_t damaged = 0;
  std::uint64_t healed = 0;  ///< Of the damaged ones.
};

/// Counted since the process started.
struct Traffic {
  std::uint64_t replica_reads = 0;  ///< Keys that this back-end was asked for.
  std::uint64_t cache_hits = 0;
  std::uint64_t copied_bytes = 0;  ///< Received to join or to catch up, digests included.
  std::uint64_t copied_records = 0;
  // Of a front-end's own clients.
  Latencies gets;
  Latencies writes;
  std::uint64_t errors = 0;
};

struct NodeReport {
  NodeId node{};
  store::EngineStats store;
  bool full = false;
  Traffic traffic;
  Verification verification;
  /// How far its wall clock is ahead of the cluster's, or 0 if they agree.
  std::int64_t clock_skew_ms = 0;
};

/// From the nodes that answered in time.
using Survey = std::vector<NodeReport>;

}  // namespace fawn::actors
