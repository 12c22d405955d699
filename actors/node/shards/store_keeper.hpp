#pragma once

#include "actors/backend/backend.hpp"
#include "actors/node/kept_store.hpp"
#include "actors/node/readings.hpp"
#include "actors/node/shards/stocktaker.hpp"

namespace fawn::actors {

/// What a node must hear of as soon as it changes.
struct StoreState {
  bool usable = false;
  bool has_new_loss = false;  ///< Records have been lost since the session began.
  bool full = false;
  bool operator==(const StoreState&) const = default;
};

/// What a registration says of a store, or of all of them.
struct Holdings {
  /// It has been so since the session began. One that has failed must not pass for an empty one.
  bool is_in_use = false;
  bool has_loss = false;
  store::Stamps stamps;
};

/// One of a back-end's stores, and the actors that use it, on their shard.
class StoreKeeper {
public:
  /// `options` are those of the back-end as a whole.
  StoreKeeper(const NodeContext& node, const store::EngineOptions& options,
              const StoreLayout& layout, unsigned index, std::function<void(StoreState)> tell);

  void open(store::Callback<> done);
  void close(store::Task done) { store_.close(std::move(done)); }

  /// Ends the actors, and starts new ones if `uses_stores` and this one can be used.
  void begin_session(bool uses_stores);
  /// Of the present session, which it gives a place.
  void on_view(const std::shared_ptr<const View>& view);
  void on_tick();
  /// A message for a range, a release of a lease, or an evictor's request.
  void deliver(const Envelope& envelope);
  void verify(std::uint64_t id);

  Holdings holdings() const;
  void add_to(NodeReadings& readings) const;
  /// Null unless it is in use.
  std::shared_ptr<store::Engine> engine() const { return store_.usable_engine(); }
  std::uint64_t capacity_bytes() const { return stocktaker_.capacity_bytes(); }

private:
  bool is_serving() const { return backend_ && store_.usable(); }
  void on_change();
  void tell_if_changed();
  void accept_loss();
  View own_part_of(const View& view);
  void share_budgets(const View& whole, const View& own);

  const NodeContext& node_;
  const store::Tiering budgets_;  ///< Of all the stores together.
  const StoreLayout layout_;
  const unsigned index_;
  std::function<void(StoreState)> tell_;
  StoreState told_;
  KeptStore store_;
  Gauges gauges_{layout_.stores()};
  Stocktaker stocktaker_;
  bool has_place_ = false;
  bool has_marked_loss_ = false;  ///< The stamps show it, and the store has yet to forget it.
  bool has_warned_of_range_ = false;
  std::unique_ptr<Backend> backend_;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
