#pragma once

#include "actors/node/node_directory.hpp"
#include "actors/node/shards/shard_crews.hpp"
#include "store/job.hpp"

namespace fawn::actors {

/// Takes a node from its state to open stores: it saves the state if that is new, has the stores
/// laid out, and has their shards open them.
class DataOpener {
public:
  DataOpener(const NodeContext& node, const NodeOptions& options, NodeDirectory& directory,
             ShardCrews& crews, unsigned shards)
      : node_(node), options_(options), directory_(directory), crews_(crews), shards_(shards) {}

  /// Once.
  void open(store::Callback<> done) { jobs_->run(open(), std::move(done)); }
  /// Leaves the disk as a crash would.
  void cancel() { jobs_.emplace(node_.executor); }
  /// A new back-end cannot choose its stores before it knows its cluster.
  bool awaits_cluster() const;

private:
  store::Job<> open();
  store::EngineOptions store_options() const;
  bool may_stripe() const;
  Error explain(const Error& error) const;

  const NodeContext& node_;
  const NodeOptions& options_;
  NodeDirectory& directory_;
  ShardCrews& crews_;
  const unsigned shards_;
  std::optional<store::Jobs> jobs_{node_.executor};
};

}  // namespace fawn::actors
