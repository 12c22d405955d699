#pragma once

#include "actors/node/shards/node_service.hpp"
#include "actors/node/shards/shard.hpp"
#include "actors/node/shards/store_keeper.hpp"

namespace fawn::actors {

class ShardCrew;

/// What the crews of one node may call, each only in a task that runs at home.
struct HomeCrew {
  Router::Endpoint& endpoint;
  const NodeContext& node;
  ManagerCalls& manager_calls;
  std::function<void(unsigned store, StoreState)> on_store;
  /// By shard. This is the exception: each is for its own thread.
  std::vector<std::unique_ptr<ShardCrew>> crews;
};

/// One node's actors on one shard: a front-end, a leaseholder, and those of some of its stores. It
/// hands each packet that the shard's router has for the node to one of them, or to another shard.
class ShardCrew final : public Router::Endpoint {
public:
  /// What a node knows and its shards need.
  struct Facts {
    NodeId id{};
    std::string name;
    Settings settings;
    unsigned release = 0;
  };

  ShardCrew(Shards& shards, unsigned index, Shard& shard, HomeCrew& home, Roles roles,
            std::uint64_t seed);

  void deliver(const Envelope& envelope) override;
  void on_absent(NodeId peer) override;

  void start(const Facts& facts);
  /// Of the stores that run on this shard. It yields the first error.
  void open_stores(const store::EngineOptions& options, const StoreLayout& layout,
                   store::Callback<> done);
  void close_stores(store::Task done);
  void on_view(const Facts& facts, const to_frontend::NewView& news);
  void follow(const ClusterClock& clock) { node_.clock->follow(clock); }

  /// By their numbers in the layout.
  std::map<unsigned, StoreKeeper>& stores() { return stores_; }
  NodeService* service() const { return service_.get(); }
  NodeReadings readings() const;

private:
  void on_tick();
  unsigned shard_for(schema::Message::Reader message) const;
  void take(const Envelope& envelope);
  void give_to_store(const Envelope& envelope, Position position);
  void give_to_frontend(const Envelope& envelope);

  Shards& shards_;
  HomeCrew& home_;
  NodeContext node_;
  std::optional<StoreLayout> layout_;
  Supervisor children_{node_.actors, node_.executor};
  std::unique_ptr<NodeService> service_;
  std::map<unsigned, StoreKeeper> stores_;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
