#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <vector>

#include "actors/ring/ids.hpp"
#include "store/engine.hpp"

namespace fawn::actors {

/// A histogram that costs a few instructions a sample, and that adds up across nodes.
struct Latencies {
  /// Bucket i holds what took less than bound_us(i) and fits no earlier one. The last has no bound.
  static constexpr std::size_t buckets = 22;
  static constexpr std::uint64_t bound_us(std::size_t bucket) { return std::uint64_t{8} << bucket; }

  void add(std::chrono::nanoseconds time) {
    const auto ns = static_cast<std::uint64_t>(time.count());
    ++counts[std::min<std::size_t>(std::bit_width(ns / (1000 * bound_us(0))), buckets - 1)];
    total_ns += ns;
  }

  std::array<std::uint64_t, buckets> counts{};
  std::uint64_t total_ns = 0;
};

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
  std::uint64_t evictions = 0;  ///< Of keys in this front-end's wedge.
  // Of the copies that are under way or queued now.
  std::uint64_t copy_bytes_left = 0;  ///< An estimate.
  std::uint64_t copy_bytes_per_second = 0;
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
  std::uint64_t capacity_bytes = 0;  ///< For eviction; 0 with no flash size, or with a cold tier.
  unsigned shards = 0;               ///< Of its process; 0 from the first release.
  unsigned stores = 0;
};

// For the shards of one node. A report counts its store only if it has any `stores`.
void add(store::EngineStats& sum, const store::EngineStats& part);
void add(Traffic& sum, const Traffic& part);
void add(NodeReport& sum, const NodeReport& part);

/// From the nodes that answered in time.
using Survey = std::vector<NodeReport>;

}  // namespace fawn::actors
