#pragma once

#include <algorithm>
#include <map>

#include "actors/frontend/ticket.hpp"

namespace fawn::actors {

/// A range that is in this front-end's view.
struct Chain {
  Range range;
  std::vector<NodeId> serving;
  NodeId local{};         ///< The first serving member in this process, if there is one.
  bool is_owned = false;  ///< By this node.
  /// The one that sends its writes, and that `local` runs on.
  unsigned shard = 0;
  LocalReplica* replica = nullptr;  ///< Of `local`, if this is its shard.
  Tickets gets;
  Tickets writes;
  std::uint64_t recent_gets = 0;
  std::vector<std::uint64_t> recent_gets_at;  ///< By serving member.
  /// Of unanswered batches. What the head has no room for waits here, and is not sent in vain.
  std::size_t write_bytes = 0;
};

/// Where a front-end sends each key: the chains that it knows, the wedges, and how each peer has
/// been answering.
class Destinations {
public:
  explicit Destinations(const NodeContext& node) : node_(node) {}

  /// Yields the view that it had before.
  std::shared_ptr<const View> on_view(const to_frontend::NewView& news);
  void on_tick();
  /// Begins a dispatch, and says how many places it may send to. Chain::replica is good until the
  /// task ends.
  std::size_t begin_turn();

  // Valid until the next view; null for a range that is not in it.
  Chain* chain_at(Position position) {
    const auto index = std::ranges::lower_bound(lasts_, position) - lasts_.begin();
    const bool known = index < std::ssize(chains_) && chains_[index].range.arc.first <= position;
    return known ? &chains_[index] : nullptr;
  }
  Chain* find(RangeRef range) {
    Chain* chain = chain_at(range.last);
    return chain != nullptr && chain->range.ref() == range ? chain : nullptr;
  }

  /// Whether this shard sends its writes to the head.
  bool writes_to(const Chain* chain) const {
    return chain != nullptr && chain->is_owned && chain->shard == node_.shard;
  }
  /// The shard that is to take a connection's call.
  unsigned shard_for(Position position, bool is_write);
  /// Whether the same front-end owns the position in `earlier` as now.
  bool has_same_owner(const View& earlier, Position position) const;

  NodeId choose_replica(Chain& chain, const Tickets& tickets, store::Instant now);
  /// The front-end to forward a ticket to, and whether that is to relay it to the owner.
  Result<std::pair<NodeId, bool>> choose_frontend(const Ticket& ticket, store::Instant now);

  void avoid(NodeId peer, store::Instant until) { peers_[peer].avoid_until = until; }
  /// The count of its unanswered calls, which stays in place.
  std::size_t& calls_at(NodeId peer) { return peers_[peer].calls; }

private:
  struct PeerLoad {
    std::size_t calls = 0;
    std::uint64_t chosen_in_turn = 0;
    store::Instant avoid_until;
  };

  const NodeContext& node_;
  std::shared_ptr<const View> view_ = std::make_shared<View>();
  std::vector<Chain> chains_;
  std::vector<Position> lasts_;  ///< Of those.
  std::uint64_t replica_changes_ = 0;
  std::map<NodeId, PeerLoad> peers_;
  std::uint64_t turn_ = 0;
  std::uint64_t recent_gets_ = 0;
};

}  // namespace fawn::actors
