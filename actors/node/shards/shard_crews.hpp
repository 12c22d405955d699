#pragma once

#include "actors/node/shards/shard_crew.hpp"

namespace fawn::actors {

/// A node's crews on all the shards, as the node sees them from home. Each call reaches every crew
/// in the order in which the calls were made. No `done` is called from inside a call.
class ShardCrews {
public:
  struct Listener {
    /// The stores have come into use or gone out of it, or one has lost records.
    store::Task on_change;
    store::Task on_room;  ///< is_full() may have changed.
  };

  ShardCrews(Shards& shards, const NodeContext& node, Roles roles, Router::Endpoint& endpoint,
             ManagerCalls& manager_calls, Listener listener);

  // On the shard's own thread.
  ShardCrew& make(unsigned index, Shard& shard);
  void destroy(unsigned index) { home_.crews[index].reset(); }
  /// Null before it is made.
  ShardCrew* at(unsigned index) const { return home_.crews[index].get(); }

  void start();
  /// `options` are those of the back-end as a whole.
  void open_stores(store::EngineOptions options, const StoreLayout& layout, store::Callback<> done);
  void close_stores(store::Task done);

  /// Ends the back-end's actors, and starts new ones if all its stores can be used.
  void begin_session() { restart_backends(are_usable()); }
  void end_session() { restart_backends(false); }
  /// Of the node's present session. `taken` is called once every shard has it.
  void on_view(const std::shared_ptr<const View>& view, store::Task taken);
  /// Passes the node's clock on, if it has changed.
  void share_clock();

  void ask_holdings(std::function<void(Holdings)> done) const;
  /// Starts a verification first, unless its id is 0.
  void ask_readings(std::uint64_t verification, std::function<void(NodeReadings)> done) const;

  /// Nothing until the stores are being opened.
  const std::optional<StoreLayout>& layout() const { return layout_; }
  bool are_usable() const;
  bool is_full() const;
  /// False while some shard is stuck.
  bool are_prompt() const;

private:
  ShardCrew::Facts facts() const;
  void on_store(unsigned index, StoreState state);
  void restart_backends(bool uses_stores);

  Shards& shards_;
  const NodeContext& node_;
  const Roles roles_;
  const std::uint64_t seed_ = node_.random_id();
  Listener listener_;
  HomeCrew home_;
  std::optional<StoreLayout> layout_;
  std::vector<StoreState> stores_;
  std::shared_ptr<const ClusterClock> shared_clock_;
};

}  // namespace fawn::actors
