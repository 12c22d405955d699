#include "actors/manager/reconcile.hpp"

#include <algorithm>

#include "actors/manager/copies.hpp"
#include "actors/manager/owners.hpp"
#include "actors/ring/striping.hpp"
#include "store/check.hpp"

namespace fawn::actors {
namespace {

using Phase = Replica::Phase;

bool contains(const std::vector<NodeId>& nodes, NodeId node) {
  return std::ranges::find(nodes, node) != nodes.end();
}

template <class Predicate>
std::vector<Placed> backends_where(const ClusterMap& map, Predicate counts) {
  std::vector<Placed> placed;
  const unsigned release = map.release();
  for (const auto& [id, node] : map.nodes) {
    if (!node.tokens.empty() && counts(node)) {
      placed.push_back(placed_as(node, release));
    }
  }
  return placed;
}

/// Where ranges end: at every token; wherever a back-end passes from one store to another; and at
/// the end of the ring, so that no arc wraps.
std::vector<Position> boundaries_of(const ClusterMap& map) {
  std::vector<Position> boundaries = ends_of_copies(map);
  boundaries.push_back(store::position_max);
  std::set<unsigned> cuts;
  for (const auto& [id, node] : map.nodes) {
    boundaries.insert(boundaries.end(), node.tokens.begin(), node.tokens.end());
    cuts.insert(node.cuts.begin(), node.cuts.end());
  }
  for (const unsigned cells : cuts) {
    for (unsigned cell = 0; cell < cells; ++cell) {
      boundaries.push_back(cell_arc(cell, cells).last);
    }
  }
  std::ranges::sort(boundaries);
  boundaries.erase(std::unique(boundaries.begin(), boundaries.end()), boundaries.end());
  return boundaries;
}

void merge_ranges(std::vector<Range>& ranges, const std::vector<Position>& boundaries) {
  std::vector<Range> merged;
  for (Range& range : ranges) {
    const Range* left = merged.empty() ? nullptr : &merged.back();
    if (left != nullptr && !std::ranges::binary_search(boundaries, left->arc.last) &&
        left->writable && left->replicas == range.replicas &&
        range.serving().size() == range.replicas.size()) {
      range.arc.first = left->arc.first;
      range.revived = std::max(range.revived, left->revived);
      range.begun = std::max(range.begun, left->begun);
      merged.pop_back();
    }
    merged.push_back(std::move(range));
  }
  ranges = std::move(merged);
}

/// Takes one chain from its old form to its new one.
class ChainPlanner {
public:
  explicit ChainPlanner(ClusterMap& map)
      : map_(map), quorum_(map.settings.quorum()), ring_(placed_backends(map)), copies_(map) {
    for (const auto& [id, record] : map.nodes) {
      if (record.can_store() && !record.full && record.cut_from == NodeId::none &&
          std::ranges::any_of(record.copies, &store::Stamp::damaged)) {
        damaged_.push_back(id);
      }
    }
  }

  /// A new cluster's ranges are empty, so every wanted node holds all of them. But a map that is
  /// being recovered may only have forgotten that the ring was laid out.
  void found(Range& range) {
    for (const Vid& vid : ring_.chain(range.arc.last, map_.settings.replicas)) {
      range.holders.push_back(vid.node);
      if (!map_.recovering) {
        range.replicas.push_back({vid.node, vid.token});
      }
    }
    range.writable = !map_.recovering;
    range.served = Epoch{1};
  }

  void advance(Range& range) {
    const std::vector<Vid> wanted = ring_.chain(range.arc.last, map_.settings.replicas);
    range.wanted.clear();
    for (const Vid& vid : wanted) {
      range.wanted.push_back(vid.node);
    }
    std::erase_if(range.replicas, [&](const Replica& r) { return !node(r.node).can_store(); });
    drop_lost_donors(range);
    copies_.review_holders(range);
    if (range.serving().empty()) {
      revive(range);
    }
    const bool writable = can_take_writes(range);
    if (!range.donors.empty()) {
      hear_donors(range);
    } else if (!range.replicas.empty()) {
      start_copies(range, targets(range, wanted, writable), !writable);
      arrange(range, wanted);
      retire_replaced(range);
    }
    range.writable = writable;
    update_holders(range);
    FAWN_CHECK(range.serving().empty() == range.replicas.empty());
  }

  /// A join was put off for others that this pass has cancelled, so no report will come to start
  /// it.
  bool has_stalled_a_join() const {
    const auto joining = joining_vids();
    return std::ranges::any_of(put_off_, [&](NodeId id) { return !joining.contains(id); });
  }

private:
  std::map<NodeId, Position> joining_vids() const {
    std::map<NodeId, Position> vids;
    for (const Range& range : map_.ranges) {
      for (const Replica& replica : range.replicas) {
        if (replica.phase != Phase::serving && node(replica.node).can_store()) {
          vids.emplace(replica.node, replica.vid);
        }
      }
    }
    return vids;
  }

  const NodeRecord& node(NodeId id) const { return map_.nodes.at(id); }

  /// One that mends asks again when it is back. One with what is left of a loss is waited for.
  void drop_lost_donors(Range& range) const {
    std::erase_if(range.donors, [&](NodeId id) {
      return !node(id).can_store() &&
             (contains(range.holders, id) || !unheard_backends(map_).contains(id));
    });
  }

  /// Only a holder may start a chain again: any other copy may be empty or old.
  void revive(Range& range) const {
    range.replicas.clear();
    range.writable = false;
    std::erase_if(range.donors, [&](NodeId id) { return contains(range.holders, id); });
    if (const NodeId reviver = copies_.choose_reviver(range); reviver != NodeId::none) {
      range.replicas.push_back({reviver, range.arc.last});
      range.revived = map_.epoch;
      copies_.add_damaged_donors(range, reviver);
    }
  }

  /// Even with a quorum of one, a chain that has stopped waits for a second holder that is up: it
  /// may have a sound record where the first has a damaged one.
  bool can_take_writes(const Range& range) const {
    const auto holders_up =
        std::ranges::count_if(range.holders, [this](NodeId id) { return node(id).can_store(); });
    const std::size_t least = !range.writable && holders_up > 1 ? 2 : 1;
    return range.donors.empty() && range.serving().size() >= std::max(quorum_, least);
  }

  /// What a donor offers does not go down the chain, so nobody else copies meanwhile.
  void hear_donors(Range& range) const {
    std::erase_if(range.replicas, [&](const Replica& replica) {
      return replica.phase != Phase::serving && replica.node != range.donors.front();
    });
    if (const NodeId donor = range.donors.front();
        range.replicas.size() == 1 && node(donor).can_store()) {
      const Phase phase = contains(range.holders, donor) ? Phase::flushing : Phase::precopying;
      range.replicas.push_back({donor, range.arc.last, phase, map_.epoch});
    }
  }

  /// The nodes that should have a replica now: the wanted ones that can, and stand-ins if those
  /// are too few for a quorum.
  std::vector<Vid> targets(const Range& range, const std::vector<Vid>& wanted, bool writable) {
    std::vector<Vid> chosen;
    std::vector<NodeId> counted = range.serving();
    const auto choose = [&](const Vid& vid) {
      if (node(vid.node).can_store() && !contains(counted, vid.node)) {
        chosen.push_back(vid);
        counted.push_back(vid.node);
      }
    };
    for (const Vid& vid : wanted) {
      if (!node(vid.node).resting || !writable) {
        choose(vid);
      }
    }
    if (!writable) {
      for (const NodeId holder : range.holders) {
        choose({range.arc.last, holder});
      }
      spare_those_cut_off(chosen, counted.size());
    }
    if (counted.size() < quorum_) {
      for (const Vid& vid : living_ring().chain(range.arc.last, quorum_)) {
        if (counted.size() < quorum_) {
          choose(vid);
        }
      }
    }
    for (const NodeId id : damaged_) {
      if (is_second_source(range, id)) {
        choose({range.arc.last, id});
      }
    }
    return chosen;
  }

  /// A node that cannot reach another would hold up the flush of all, so it is a last resort.
  /// `length` is that of the chain with all of `chosen`.
  void spare_those_cut_off(std::vector<Vid>& chosen, std::size_t length) const {
    const auto is_cut_off = [this](const Vid& vid) {
      return node(vid.node).resting && node(vid.node).cut_from != NodeId::none;
    };
    if (length - std::ranges::count_if(chosen, is_cut_off) >= std::max<std::size_t>(quorum_, 2)) {
      std::erase_if(chosen, is_cut_off);
    }
  }

  /// A copy that has lost records is no holder. But it may have one that is damaged on the last
  /// member, so it joins wherever the ring puts its node.
  bool is_second_source(const Range& range, NodeId id) const {
    if (!contains(damaged_, id) || range.wanted.size() < 2 || range.serving().size() != 1) {
      return false;
    }
    const std::optional<store::Stamp> copy = copy_of(node(id), range.arc);
    return copy && copy->damaged && range.serving().front() != id;
  }

  /// Two that waited for each other would wait for ever, so all wait for the newest.
  NodeId awaited_source(const Range& range) const {
    std::pair<std::uint64_t, NodeId> newest{0, NodeId::none};
    for (const NodeId id : damaged_) {
      if (is_second_source(range, id)) {
        newest =
            std::max(newest, {copy_of(node(id), range.arc).value_or(store::Stamp()).version, id});
      }
    }
    return newest.second;
  }

  const Ring& living_ring() {
    if (!living_ring_) {
      living_ring_.emplace(
          backends_where(map_, [](const NodeRecord& node) { return node.can_store(); }));
    }
    return *living_ring_;
  }

  /// A node joins one VID at a time. A chain that takes no writes has none to hold up, so there
  /// it skips both the queue and the pre-copy. A full node skips the queue where it has an old
  /// copy: what has since been deleted from that may be the room that it needs.
  void start_copies(Range& range, const std::vector<Vid>& targets, bool urgent) {
    std::erase_if(range.replicas, [&](const Replica& replica) {
      return replica.phase != Phase::serving &&
             std::ranges::find(targets, replica.node, &Vid::node) == targets.end();
    });
    for (const Vid& vid : targets) {
      const NodeRecord& target = node(vid.node);
      if (range.find(vid.node) == nullptr &&
          (urgent || is_second_source(range, vid.node) ||
           (target.full && copy_of(target, range.arc)) ||
           joining_vid_.emplace(vid.node, vid.token).first->second == vid.token)) {
        range.replicas.push_back({vid.node, vid.token, Phase::precopying, map_.epoch});
      } else if (range.find(vid.node) == nullptr) {
        put_off_.insert(vid.node);
      }
    }
    const NodeId awaited = awaited_source(range);
    for (Replica& replica : range.replicas) {
      replica.second_source = replica.node == awaited;
      if (urgent && replica.phase == Phase::precopying) {
        replica.phase = Phase::flushing;
        replica.since = map_.epoch;
      }
    }
  }

  static void arrange(Range& range, const std::vector<Vid>& wanted) {
    const auto place = [&](const Replica& replica) {
      return std::ranges::find(wanted, replica.node, &Vid::node);
    };
    for (Replica& replica : range.replicas) {
      if (const auto vid = place(replica); vid != wanted.end()) {
        replica.vid = vid->token;
      }
    }
    std::ranges::stable_sort(range.replicas, [&](const Replica& a, const Replica& b) {
      return std::pair(a.phase, place(a)) < std::pair(b.phase, place(b));
    });
  }

  /// The replacement comes first: a member goes only once the chain is long enough without it.
  /// arrange() has put the unwanted ones last among those that serve.
  void retire_replaced(Range& range) const {
    const std::size_t needed = std::max(range.wanted.size(), quorum_);
    if (const std::size_t serving = range.serving().size(); serving > needed) {
      range.replicas.erase(range.replicas.begin() + needed, range.replicas.begin() + serving);
    }
  }

  /// Below the quorum nothing new is acknowledged, so those who held everything still do.
  void update_holders(Range& range) {
    std::vector<NodeId> holders = range.serving();
    for (const NodeId holder : range.holders) {
      if (contains(holders, holder)) {
        continue;
      }
      if (!range.writable) {
        holders.push_back(holder);
      } else if (NodeRecord& away = map_.nodes.at(holder);
                 !away.can_store() && !copy_of(away, range.arc)) {
        // It will say for itself when it is back. Until then its copy must not be overlooked.
        overlay(away.copies, {range.arc, first_version(range.served)});
      }
    }
    range.holders = std::move(holders);
  }

  ClusterMap& map_;
  std::size_t quorum_;
  Ring ring_;
  Copies copies_;
  std::optional<Ring> living_ring_;
  std::map<NodeId, Position> joining_vid_ = joining_vids();
  std::set<NodeId> put_off_;
  std::vector<NodeId> damaged_;  ///< Those that have lost records, and are fit to copy.
};

bool place_founding_tokens(ClusterMap& map) {
  std::vector<Placed> founders;
  for (const auto& [id, node] : map.nodes) {
    if (node.profile.roles.backend && !node.leaving) {
      founders.push_back(placed_as(node, map.release()));
    }
  }
  if (founders.size() < map.founders) {
    return false;
  }
  place_founders(founders, map.settings.vids, map.settings.replicas);
  for (Placed& founder : founders) {
    map.nodes.at(founder.id).tokens = std::move(founder.tokens);
  }
  return true;
}

}  // namespace

Placed placed_as(const NodeRecord& node, unsigned release) {
  // A leader of the first release knows no machines, and would move the chains back.
  const Profile& profile = node.profile;
  return {profile.id, profile.zone, profile.weight, node.tokens,
          release >= sharding_release ? profile.machine : ""};
}

std::vector<Placed> placed_backends(const ClusterMap& map) {
  return backends_where(map, [](const NodeRecord& node) { return !node.out && !node.leaving; });
}

void reconcile(ClusterMap& map) {
  const bool founding = map.ranges.empty();
  if (founding) {
    if (!place_founding_tokens(map)) {
      return;
    }
    map.ranges.emplace_back();
  }
  const std::vector<Position> boundaries = boundaries_of(map);
  split_ranges(map.ranges, boundaries);
  ChainPlanner planner(map);
  for (Range& range : map.ranges) {
    if (founding) {
      planner.found(range);
    }
    planner.advance(range);
  }
  merge_ranges(map.ranges, boundaries);
  let_spare_copies_go(map);
  assign_owners(map);
  if (planner.has_stalled_a_join()) {
    reconcile(map);
  }
}

}  // namespace fawn::actors
