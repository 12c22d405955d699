#include "actors/frontend/destinations.hpp"

namespace fawn::actors {
namespace {

/// A range is hot when it takes over half of at least this many recent gets.
constexpr std::uint64_t hot_gets_min = 64;
/// A replica with this many more calls outstanding than another is passed over.
constexpr std::size_t backlog_calls = 2048;

}  // namespace

bool Destinations::on_view(const std::shared_ptr<const View>& view) {
  std::vector<Owned> owned;
  for (const Range& range : view->ranges) {
    if (range.owner != node_.id || range.owner_session != view->session) {
      continue;
    }
    if (Owned* same = find(range.ref())) {
      owned.push_back(std::move(*same));
      same->range.version = Epoch::none;
    } else {
      owned.push_back({range, {}, range.serving()});
      owned.back().recent_gets_at.resize(owned.back().serving.size());
    }
  }
  for (Owned& old : owned_) {
    if (old.range.version != Epoch::none) {
      node_.heartbeat->send(to_heartbeat::EndLease{old.range.ref(), schema::LeaseHolder::OWNER});
    }
  }
  owned_ = std::move(owned);
  lasts_.clear();
  for (const Owned& range : owned_) {
    lasts_.push_back(range.range.arc.last);
  }
  return std::exchange(view_, view)->wedges != view->wedges;
}

void Destinations::on_tick() {
  recent_gets_ /= 2;
  for (Owned& owned : owned_) {
    owned.recent_gets /= 2;
    for (std::uint64_t& gets : owned.recent_gets_at) {
      gets /= 2;
    }
  }
}

/// Any serving member can answer. One that is slow or behind comes last. A hot range is spread
/// evenly; any other goes to this host, or to a node that this turn sends to anyway.
NodeId Destinations::choose_replica(Owned& owned, const Tickets& tickets, store::Instant now) {
  recent_gets_ += tickets.size();
  owned.recent_gets += tickets.size();
  const bool hot = recent_gets_ >= hot_gets_min && 2 * owned.recent_gets > recent_gets_;
  const auto rank = [&](std::size_t place) {
    const NodeId member = owned.serving[place];
    const PeerLoad& peer = peers_[member];
    const bool local = node_.router.is_local(member);
    return std::tuple((tickets.front()->unreadable_at >> place & 1) != 0, peer.avoid_until > now,
                      peer.calls / backlog_calls, !hot && !local,
                      !hot && !local && peer.chosen_in_turn != turn_, owned.recent_gets_at[place]);
  };
  std::size_t best = 0;
  auto best_rank = rank(0);
  for (std::size_t place = 1; place < owned.serving.size(); ++place) {
    if (const auto candidate = rank(place); candidate < best_rank) {
      best = place;
      best_rank = candidate;
    }
  }
  owned.recent_gets_at[best] += tickets.size();
  peers_[owned.serving[best]].chosen_in_turn = turn_;
  return owned.serving[best];
}

Result<std::pair<NodeId, bool>> Destinations::choose_frontend(const Ticket& ticket,
                                                              store::Instant now) {
  const auto& wedges = view_->wedges;
  const auto wedge = std::ranges::lower_bound(wedges, ticket.position, {}, &Wedge::last);
  if (wedge == wedges.end() || wedge->owner == NodeId::none || wedge->owner == node_.id) {
    return Error{ErrorCode::unavailable,
                 wedges.empty() ? "the cluster has not formed, or has no manager with a majority"
                                : "no front-end owns the key"};
  }
  const auto usable = [&](const Wedge& w) {
    return w.owner != node_.id && peers_[w.owner].avoid_until <= now;
  };
  // Only the link to the owner may be cut, so try through another front-end.
  const auto through =
      ticket.forwarded() || usable(*wedge) ? wedges.end() : std::ranges::find_if(wedges, usable);
  const bool relay = through != wedges.end();
  node_.reached(relay ? Branch::request_relayed : Branch::request_forwarded);
  return std::pair(relay ? through->owner : wedge->owner, relay);
}

}  // namespace fawn::actors
