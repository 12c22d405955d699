#pragma once

#include <algorithm>
#include <map>

#include "actors/frontend/ticket.hpp"

namespace fawn::actors {

/// A range in this front-end's wedge.
struct Owned {
  Range range;
  HeldLease lease;
  std::vector<NodeId> serving;
  Tickets gets;
  Tickets writes;
  /// A batch of writes that went unanswered, and may yet be applied, until a later one is
  /// answered.
  std::uint64_t unresolved_batch = 0;
  std::uint64_t recent_gets = 0;
  std::vector<std::uint64_t> recent_gets_at;  ///< By serving member.
  /// Of unanswered batches. What the head has no room for waits here, and is not sent in vain.
  std::size_t write_bytes = 0;
};

/// Where a front-end sends each key: the ranges that it owns, the other wedges, and how each peer
/// has been answering.
class Destinations {
public:
  explicit Destinations(const NodeContext& node) : node_(node) {}

  /// Ends the leases of the ranges that it no longer owns. True if the wedges have changed.
  bool on_view(const std::shared_ptr<const View>& view);
  void on_tick();
  /// Begins a dispatch, and says how many places it may send to.
  std::size_t begin_turn() {
    ++turn_;
    return owned_.size() + view_->wedges.size();
  }

  // Valid until the next view; null for another's range.
  Owned* owned_at(Position position) {
    const auto index = std::ranges::lower_bound(lasts_, position) - lasts_.begin();
    const bool owned = index < std::ssize(owned_) && owned_[index].range.arc.first <= position;
    return owned ? &owned_[index] : nullptr;
  }
  Owned* find(RangeRef range) {
    Owned* owned = owned_at(range.last);
    return owned != nullptr && owned->range.ref() == range ? owned : nullptr;
  }

  NodeId choose_replica(Owned& owned, const Tickets& tickets, store::Instant now);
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
  std::vector<Owned> owned_;
  std::vector<Position> lasts_;  ///< Of those.
  std::map<NodeId, PeerLoad> peers_;
  std::uint64_t turn_ = 0;
  std::uint64_t recent_gets_ = 0;
};

}  // namespace fawn::actors
