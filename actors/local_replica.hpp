#pragma once

#include <map>

#include "actors/cache/cache.hpp"
#include "actors/ring/cluster_map.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

/// A chain member as a front-end on its thread sees it. A message to it would cost several times
/// as much as the look into its cache.
class LocalReplica {
public:
  virtual ~LocalReplica() = default;

  /// What the member would answer at `now`, if it can tell at once. Valid until the task ends.
  virtual const Cache::Entry* peek(Position position, std::string_view key, store::Instant now) = 0;
  /// Only to prefetch from.
  virtual const Cache& cache() const = 0;
};

/// Those of one shard, of all the nodes of its process.
class LocalReplicas {
public:
  void add(NodeId node, RangeRef range, LocalReplica& replica) {
    replicas_[{node, range}] = &replica;
    ++changes_;
  }

  void remove(NodeId node, RangeRef range) { changes_ += replicas_.erase({node, range}); }

  /// Null if there is none. Valid for as long as changes() stays the same.
  LocalReplica* find(NodeId node, RangeRef range) const {
    const auto found = replicas_.find({node, range});
    return found == replicas_.end() ? nullptr : found->second;
  }

  std::uint64_t changes() const { return changes_; }

private:
  std::map<std::pair<NodeId, RangeRef>, LocalReplica*> replicas_;
  std::uint64_t changes_ = 1;
};

}  // namespace fawn::actors
