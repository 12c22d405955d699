#include "actors/frontend/destinations.hpp"

namespace fawn::actors {
namespace {

/// A range is hot when it takes over half of at least this many recent gets.
constexpr std::uint64_t hot_gets_min = 64;
/// A replica with this many more calls outstanding than another is passed over.
constexpr std::size_t backlog_calls = 2048;

}  // namespace

std::shared_ptr<const View> Destinations::on_view(const to_frontend::NewView& news) {
  const View& view = *news.view;
  std::vector<Chain> chains;
  for (std::size_t i = 0; i < view.ranges.size(); ++i) {
    const Range& range = view.ranges[i];
    Chain* same = find(range.ref());
    Chain& chain = chains.emplace_back(same != nullptr ? std::move(*same) : Chain{});
    chain.range = range;
    chain.serving = range.serving();
    chain.recent_gets_at.resize(chain.serving.size());
    const auto local = std::ranges::find_if(
        chain.serving, [this](NodeId member) { return node_.router.is_local(member); });
    chain.local = local == chain.serving.end() ? NodeId::none : *local;
    chain.is_owned = range.owner == node_.id && range.owner_session == view.session;
    chain.shard = news.shards->at(i);
  }
  chains_ = std::move(chains);
  lasts_.clear();
  for (const Chain& chain : chains_) {
    lasts_.push_back(chain.range.arc.last);
  }
  replica_changes_ = 0;
  return std::exchange(view_, news.view);
}

void Destinations::on_tick() {
  recent_gets_ /= 2;
  for (Chain& chain : chains_) {
    chain.recent_gets /= 2;
    for (std::uint64_t& gets : chain.recent_gets_at) {
      gets /= 2;
    }
  }
}

std::size_t Destinations::begin_turn() {
  if (const std::uint64_t changes = node_.replicas->changes();
      std::exchange(replica_changes_, changes) != changes) {
    for (Chain& chain : chains_) {
      chain.replica = node_.replicas->find(chain.local, chain.range.ref());
    }
  }
  ++turn_;
  return chains_.size() / node_.shards + view_->wedges.size() / 4;
}

/// All of a node's writes to one range leave from one shard, or from a few, because a chain keeps
/// receipts for each shard that writes to it.
unsigned Destinations::shard_for(Position position, bool is_write) {
  const Chain* chain = chain_at(position);
  if (chain != nullptr) {
    return is_write || chain->local != NodeId::none ? chain->shard : node_.shard;
  }
  return is_write ? cell_of(position, node_.shards) : node_.shard;
}

bool Destinations::has_same_owner(const View& earlier, Position position) const {
  const auto owner_in = [position](const View& view) {
    const auto wedge = std::ranges::lower_bound(view.wedges, position, {}, &Wedge::last);
    return wedge == view.wedges.end() ? Wedge{} : Wedge{0, wedge->owner, wedge->session};
  };
  return owner_in(earlier) == owner_in(*view_);
}

/// Any serving member can answer. One that is slow or behind comes last, and one in this process
/// first. Otherwise a hot range is spread evenly, and any other goes to a node that this turn sends
/// to anyway.
NodeId Destinations::choose_replica(Chain& chain, const Tickets& tickets, store::Instant now) {
  recent_gets_ += tickets.size();
  chain.recent_gets += tickets.size();
  const bool hot = recent_gets_ >= hot_gets_min && 2 * chain.recent_gets > recent_gets_;
  const auto rank = [&](std::size_t place) {
    const NodeId member = chain.serving[place];
    const PeerLoad& peer = peers_[member];
    const bool is_local = member == chain.local;
    return std::tuple((tickets.front()->unreadable_at >> place & 1) != 0, peer.avoid_until > now,
                      is_local ? 0 : 1 + peer.calls / backlog_calls,
                      !hot && peer.chosen_in_turn != turn_, chain.recent_gets_at[place]);
  };
  std::size_t best = 0;
  auto best_rank = rank(0);
  for (std::size_t place = 1; place < chain.serving.size(); ++place) {
    if (const auto candidate = rank(place); candidate < best_rank) {
      best = place;
      best_rank = candidate;
    }
  }
  if (chain.serving[best] == chain.local && !chain.is_owned) {
    node_.reached(Branch::read_at_own_host);
  }
  chain.recent_gets_at[best] += tickets.size();
  peers_[chain.serving[best]].chosen_in_turn = turn_;
  return chain.serving[best];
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
      ticket.forwarded || usable(*wedge) ? wedges.end() : std::ranges::find_if(wedges, usable);
  const bool relay = through != wedges.end();
  node_.reached(relay ? Branch::request_relayed : Branch::request_forwarded);
  return std::pair(relay ? through->owner : wedge->owner, relay);
}

}  // namespace fawn::actors
