#include "actors/ring/view.hpp"

#include <xxhash.h>

#include <algorithm>
#include <bit>
#include <set>

namespace fawn::actors {
namespace {

template <class... Numbers>
void mix(std::uint64_t& hash, Numbers... numbers) {
  const std::uint64_t words[] = {raw(numbers)...};
  hash = XXH3_64bits_withSeed(words, sizeof words, hash);
}

void extend(std::vector<Arc>& arcs, const Arc& arc) {
  if (arcs.empty() || (arcs.back().last < arc.first && arcs.back().last + 1 != arc.first)) {
    arcs.push_back(arc);
  } else {
    arcs.back().last = std::max(arcs.back().last, arc.last);
  }
}

std::vector<Arc> with_copies(std::vector<Arc> arcs, const store::Stamps& copies) {
  for (const store::Stamp& copy : copies) {
    arcs.push_back(copy.arc);
  }
  std::ranges::sort(arcs, {}, &Arc::first);
  std::vector<Arc> joined;
  for (const Arc& arc : arcs) {
    extend(joined, arc);
  }
  return joined;
}

bool is_owned_beside_its_head(const ClusterMap& map, const Range& range) {
  const NodeRecord* owner = map.find(range.owner);
  return owner != nullptr && !range.replicas.empty() &&
         map.nodes.at(range.replicas.front().node).profile.address == owner->profile.address;
}

/// The front-ends that are told of the ranges whose owner would only pass a get on. Each change of
/// the map costs all those ranges for each of them, so a large cluster has none.
std::vector<NodeId> direct_readers(const ClusterMap& map) {
  constexpr std::size_t shared_ranges_max = 1 << 16;
  std::vector<NodeId> readers;
  for (const auto& [id, node] : map.nodes) {
    if (node.profile.roles.frontend && node.release >= sharding_release) {
      readers.push_back(id);
    }
  }
  return readers.size() * map.ranges.size() <= shared_ranges_max ? readers : std::vector<NodeId>();
}

}  // namespace

Views::Views(const ClusterMap& map) : map_(map), release_(map.release()) {
  const std::vector<NodeId> readers = direct_readers(map);
  for (const Range& range : map.ranges) {
    share_out(range, readers);
  }
  for (const auto& [id, node] : map.nodes) {
    backends_ += node.profile.roles.backend ? 1 : 0;
    if (node.voter) {
      managers_.push_back({id, node.profile.address});
      mix(common_fingerprint_, id, store::position_of(node.profile.address.text()));
    }
    if (!node.up) {
      continue;
    }
    if (!node.copies.empty()) {
      shares_[id].keep = with_copies(std::move(shares_[id].keep), node.copies);
    }
    for (const Position token : node.tokens) {
      if (const Range* range = range_at(map.ranges, token)) {
        auto& watch = shares_[range->owner].watch;
        if (watch.empty() || watch.back() != id) {
          watch.push_back(id);
        }
      }
    }
    // A node that rests after a cut link keeps testing that link.
    if (const NodeRecord* peer = map.find(node.cut_from); node.resting && peer && peer->up) {
      shares_[id].watch.push_back(node.cut_from);
    }
  }
  choose_witnesses();
  const Settings& settings = map.settings;
  mix(common_fingerprint_, release_, map.flushed, settings.replicas, settings.min_replicas,
      settings.heartbeat.count(), settings.heartbeat_misses, settings.grace.count(),
      settings.copy_bytes_per_second, settings.evicts, std::bit_width(backends_));
  for (const Wedge& wedge : wedges_) {
    mix(wedges_fingerprint_, wedge.last, wedge.owner, wedge.session);
  }
}

void Views::share_out(const Range& range, const std::vector<NodeId>& readers) {
  const auto tell = [&](NodeId node) {
    if (auto& known = shares_[node].ranges; known.empty() || known.back() != &range) {
      known.push_back(&range);
    }
  };
  for (const Replica& replica : range.replicas) {
    tell(replica.node);
    extend(shares_[replica.node].keep, range.arc);
  }
  for (const auto* nodes : {&range.holders, &range.wanted}) {
    for (const NodeId node : *nodes) {
      extend(shares_[node].keep, range.arc);
    }
  }
  tell(range.owner);
  if (!is_owned_beside_its_head(map_, range)) {
    std::ranges::for_each(readers, tell);
  }
  if (wedges_.empty() || wedges_.back().owner != range.owner) {
    wedges_.push_back({0, range.owner, range.owner_session});
  }
  wedges_.back().last = range.arc.last;
}

/// Each node has the next few processes in the order of ids, so none is asked by many. Those that
/// are down count only if no other is up: a node must not think that it is alone. Not even if one
/// that is down has its address, since that one may have moved.
void Views::choose_witnesses() {
  constexpr std::size_t witnesses_max = 4;
  std::map<std::pair<Address, bool>, NodeId> processes;
  for (const auto& [id, node] : map_.nodes) {
    if (node.release != 0) {
      processes.try_emplace({node.profile.address, node.up}, id);
    }
  }
  std::map<NodeId, Address> up;
  std::map<NodeId, Address> down;
  for (const auto& [process, speaker] : processes) {
    (process.second ? up : down).emplace(speaker, process.first);
  }
  const bool is_alone = up.size() <= 1;
  const auto& pool = is_alone ? down : up;
  for (const auto& [id, node] : map_.nodes) {
    std::vector<Peer>& witnesses = shares_[id].witnesses;
    auto next = pool.upper_bound(id);
    for (std::size_t left = pool.size(); left > 0 && witnesses.size() < witnesses_max; --left) {
      next = next == pool.end() ? pool.begin() : next;
      if (is_alone ? next->first != id : next->second != node.profile.address) {
        witnesses.push_back({next->first, next->second});
      }
      ++next;
    }
  }
}

const Views::Share& Views::share_of(NodeId node) const {
  const auto found = shares_.find(node);
  return found == shares_.end() ? nothing_ : found->second;
}

View Views::of(NodeId id) const {
  View view{.epoch = map_.epoch,
            .standing = View::Standing::down,
            .settings = map_.settings,
            .flushed = map_.flushed,
            .managers = managers_,
            .release = release_,
            .backends = backends_};
  const NodeRecord* node = map_.find(id);
  if (node == nullptr) {
    if (std::ranges::count(map_.removed, id) != 0) {
      view.standing = View::Standing::removed;
    }
    return view;
  }
  const Share& share = share_of(id);
  view.session = node->session;
  view.standing = node->up ? View::Standing::up : View::Standing::down;
  // What a resting node has will shorten its catch-up, wherever the ring puts it then.
  view.keep = node->resting || node->out || map_.ranges.empty() ? std::vector{Arc{}} : share.keep;
  view.watch = share.watch;
  view.misheard = node->release == 0;
  view.full = node->full;
  view.leaving = node->leaving;
  view.witnesses = share.witnesses;
  std::set<NodeId> peers(view.watch.begin(), view.watch.end());
  for (const Range* range : share.ranges) {
    Range& copy = view.ranges.emplace_back(*range);
    copy.wanted.clear();
    peers.insert(range->owner);
    for (const Replica& replica : range->replicas) {
      peers.insert(replica.node);
    }
  }
  if (node->profile.roles.frontend) {
    view.wedges = wedges_;
    for (const Wedge& wedge : wedges_) {
      peers.insert(wedge.owner);
    }
  }
  for (const NodeId peer : peers) {
    if (const NodeRecord* record = map_.find(peer); record != nullptr && peer != id) {
      view.peers.push_back({peer, record->profile.address});
    }
  }
  return view;
}

std::uint64_t Views::fingerprint(NodeId id) const {
  const NodeRecord& node = map_.nodes.at(id);
  const Share& share = share_of(id);
  std::uint64_t hash = common_fingerprint_;
  mix(hash, node.session, node.release, node.up, node.resting, node.out, node.full, node.leaving,
      map_.ranges.empty(), node.profile.roles.frontend ? wedges_fingerprint_ : 0);
  for (const Range* range : share.ranges) {
    mix(hash, range->arc.last, range->version);
  }
  for (const Arc& arc : share.keep) {
    mix(hash, arc.first, arc.last);
  }
  for (const NodeId peer : share.watch) {
    mix(hash, peer, map_.nodes.at(peer).session);
  }
  for (const Peer& witness : share.witnesses) {
    mix(hash, witness.id, map_.nodes.at(witness.id).session);
  }
  return hash;
}

}  // namespace fawn::actors
