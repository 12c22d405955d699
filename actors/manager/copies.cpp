#include "actors/manager/copies.hpp"

#include <algorithm>
#include <span>
#include <string_view>

#include "store/check.hpp"

namespace fawn::actors {
namespace {

using store::Stamp;

std::span<const Range> ranges_over(const ClusterMap& map, Arc arc) {
  const Range* first = range_at(map.ranges, arc.first);
  return first == nullptr ? std::span<const Range>()
                          : std::span(first, range_at(map.ranges, arc.last) + 1);
}

bool has_member(const ClusterMap& map, const Range& range) {
  return std::ranges::any_of(range.replicas, [&](const Replica& replica) {
    return replica.phase == Replica::Phase::serving && map.nodes.at(replica.node).can_store();
  });
}

/// A sound copy is better than any damaged one, and a newer one than an older.
std::pair<bool, std::uint64_t> worth_of(const Stamp& stamp) {
  return {!stamp.damaged, stamp.version};
}

bool may_have_later(const Stamp& stamp, std::uint64_t version) {
  return stamp.version > version || stamp.version == Stamp::undated;
}

/// Earlier releases do not say what they hold, so their place in the map is taken on trust.
bool tells_copies(const NodeRecord& node) {
  return node.release != 0;
}

/// A node whose name another has taken was wiped, and will not be back.
std::set<NodeId> wiped_backends(const ClusterMap& map) {
  std::set<std::string_view> working;
  for (const auto& [id, node] : map.nodes) {
    if (node.can_store()) {
      working.insert(node.profile.name);
    }
  }
  std::set<NodeId> wiped;
  for (const auto& [id, node] : map.nodes) {
    if (!node.can_store() && working.contains(node.profile.name)) {
      wiped.insert(id);
    }
  }
  return wiped;
}

std::optional<Address> address_of_sole_manager(const ClusterMap& map) {
  const auto votes = [](const auto& entry) { return entry.second.voter; };
  if (std::ranges::count_if(map.nodes, votes) != 1) {
    return std::nullopt;
  }
  return std::ranges::find_if(map.nodes, votes)->second.profile.address;
}

/// With one holder there is no second to hear, unless a snapshot took the map back together with
/// it.
bool may_have_other_holders(const ClusterMap& map, const Range& range) {
  return range.holders.size() > 1 ||
         (range.holders.size() == 1 && map.settings.replicas > 1 &&
          map.nodes.at(range.holders.front()).profile.address == address_of_sole_manager(map));
}

/// Nothing shows that a sole manager has been put back from an old copy, but a back-end that has
/// served since. If those that cannot tell are a quorum, any range may have moved to them.
bool may_have_moved(const ClusterMap& map, const std::set<NodeId>& unheard) {
  const std::optional<Address> home = address_of_sole_manager(map);
  if (!home) {
    return false;
  }
  const auto cannot_tell = [&](const auto& entry) {
    const NodeRecord& node = entry.second;
    return (unheard.contains(entry.first) && !node.leaving) ||
           (node.can_store() && node.profile.address == home);
  };
  return std::ranges::count_if(map.nodes, cannot_tell) >= map.settings.quorum();
}

bool may_need(const Range& range, const NodeRecord& node) {
  const Replica* replica = range.find(node.profile.id);
  if (replica != nullptr) {
    return replica->phase != Replica::Phase::serving;
  }
  // A full one cannot wait for a join that may be waiting for its room. The others can: the
  // members that the join copies from may have failed unnoticed.
  const bool is_whole = node.full ? range.serving().size() >= range.wanted.size() : range.settled();
  // A node that is away or rests erases nothing, so its copy is there to fall back on.
  return !range.writable || !is_whole || (!node.leaving && (!node.can_store() || node.resting)) ||
         std::ranges::count(range.wanted, node.profile.id) != 0;
}

}  // namespace

std::optional<Stamp> copy_of(const NodeRecord& node, Arc arc) {
  const store::Stamps parts = stamps_within(node.copies, arc);
  const auto is_gap = [](const Stamp& a, const Stamp& b) { return a.arc.last + 1 != b.arc.first; };
  if (parts.empty() || parts.front().arc.first != arc.first || parts.back().arc.last != arc.last ||
      std::ranges::adjacent_find(parts, is_gap) != parts.end()) {
    return std::nullopt;
  }
  Stamp worst = std::ranges::min(parts, {}, worth_of);
  worst.arc = arc;
  worst.vouched = std::ranges::all_of(parts, &Stamp::vouched);
  return worst;
}

bool is_best_placed_to_mend(const ClusterMap& map, const Range& range, NodeId holder) {
  const auto version_on = [&](NodeId id) {
    return copy_of(map.nodes.at(id), range.arc).value_or(Stamp()).version;
  };
  return std::ranges::none_of(range.holders, [&](NodeId other) {
    return other != range.serving().front() && map.nodes.at(other).can_store() &&
           version_on(other) > version_on(holder);
  });
}

bool is_ahead_of(const ClusterMap& map, const store::Stamps& copies) {
  return std::ranges::any_of(copies, [&](const Stamp& copy) {
    const auto is_behind = [&](const Range& range) {
      return range.served != Epoch::none && range.served < epoch_of(copy.version);
    };
    return copy.version > Stamp::undated &&
           (map.ranges.empty() || std::ranges::any_of(ranges_over(map, copy.arc), is_behind));
  });
}

void note_dropped_copy(ClusterMap& map, const Stamp& dropped) {
  if (map.ranges.empty() || !is_ahead_of(map, {dropped})) {
    return;
  }
  FAWN_CHECK(map.recovering);
  split_ranges(map.ranges, {dropped.arc.first - 1, dropped.arc.last});
  for (Range& range : map.ranges) {
    if (dropped.arc.contains(range.arc) && range.served < epoch_of(dropped.version)) {
      range.served = epoch_of(dropped.version);
      range.holders.clear();
    }
  }
}

std::set<NodeId> unheard_backends(const ClusterMap& map) {
  const std::set<NodeId> wiped = wiped_backends(map);
  std::set<NodeId> unheard;
  for (const auto& [id, node] : map.nodes) {
    if (node.profile.roles.backend && !node.given_up && !node.can_store() && !wiped.contains(id)) {
      unheard.insert(id);
    }
  }
  return unheard;
}

std::set<NodeId> awaited_backends(const ClusterMap& map) {
  std::set<NodeId> needed;
  bool has_stopped_chain = false;
  for (const Range& range : map.ranges) {
    needed.insert(range.donors.begin(), range.donors.end());
    if (range.replicas.empty()) {
      needed.insert(range.holders.begin(), range.holders.end());
      has_stopped_chain = has_stopped_chain || may_have_other_holders(map, range);
    }
  }
  if (needed.empty() && !map.recovering) {
    return {};
  }
  // After a recovery, any back-end may hold what the map has lost track of.
  std::set<NodeId> awaited = unheard_backends(map);
  const bool awaits_all = map.recovering || (has_stopped_chain && may_have_moved(map, awaited));
  std::erase_if(awaited, [&](NodeId id) {
    return !needed.contains(id) && (!awaits_all || map.nodes.at(id).leaving);
  });
  return awaited;
}

std::vector<Position> ends_of_copies(const ClusterMap& map) {
  std::vector<Position> ends;
  for (const auto& [id, node] : map.nodes) {
    for (const Stamp& copy : node.copies) {
      for (const Position end : {copy.arc.first - 1, copy.arc.last}) {
        if (const Range* range = range_at(map.ranges, end); range && !has_member(map, *range)) {
          ends.push_back(end);
        }
      }
    }
  }
  return ends;
}

void let_spare_copies_go(ClusterMap& map) {
  for (auto& [id, node] : map.nodes) {
    store::Stamps kept;
    for (const Stamp& copy : node.copies) {
      bool continues = false;
      for (const Range& range : ranges_over(map, copy.arc)) {
        const bool needed = may_need(range, node) && (copy.version != Stamp::blank ||
                                                      std::ranges::count(range.holders, id) != 0);
        if (needed && !continues) {
          kept.emplace_back(copy).arc.first = std::max(copy.arc.first, range.arc.first);
        }
        if (needed) {
          kept.back().arc.last = std::min(copy.arc.last, range.arc.last);
        }
        continues = needed;
      }
    }
    node.copies = std::move(kept);
  }
}

Copies::Copies(const ClusterMap& map) : map_(map) {
  if (std::ranges::all_of(map.ranges, [&](const Range& r) { return has_member(map, r); })) {
    return;
  }
  unheard_ = unheard_backends(map);
  may_have_moved_ = may_have_moved(map, unheard_);
  const std::set<NodeId> wiped = wiped_backends(map);
  for (const auto& [id, node] : map.nodes) {
    if (wiped.contains(id)) {
      continue;
    }
    working_backends_ += node.can_store() ? 1 : 0;
    for (const Stamp& copy : node.copies) {
      for (const Range& range : ranges_over(map, copy.arc)) {
        if (copy.arc.contains(range.arc) && !has_member(map, range)) {
          by_range_[range.arc.last].push_back({id, copy});
        }
      }
    }
  }
  for (auto& [last, copies] : by_range_) {
    std::ranges::stable_sort(copies, std::greater(),
                             [](const Copy& copy) { return worth_of(copy.stamp); });
  }
}

const std::vector<Copies::Copy>& Copies::of(const Range& range) const {
  const auto found = by_range_.find(range.arc.last);
  return found == by_range_.end() ? none_ : found->second;
}

/// When a whole chain goes down, its members leave the map one by one, and only the last stay
/// holders. Their stamps then show that they have served nothing without the others.
void Copies::add_equals_of_holders(Range& range) const {
  Epoch latest = Epoch::none;
  bool heard_all = true;
  for (const NodeId id : range.holders) {
    const auto copy = std::ranges::find(of(range), id, &Copy::node);
    if (!map_.nodes.at(id).can_store()) {
      heard_all = heard_all && !unheard_.contains(id);
    } else if (copy == of(range).end() || copy->stamp.damaged ||
               copy->stamp.version <= Stamp::undated) {
      return;
    } else {
      latest = std::max(latest, epoch_of(copy->stamp.version));
    }
  }
  if (latest == Epoch::none) {
    return;
  }
  // A stamp older than a version that began may be that of an old copy of the directory.
  if (!heard_all) {
    latest = std::max(latest, range.begun != Epoch::none ? range.begun : range.served);
  }
  for (const Copy& copy : of(range)) {
    if (epoch_of(copy.stamp.version) >= latest && !copy.stamp.damaged &&
        (map_.nodes.at(copy.node).can_store() || (heard_all && unheard_.contains(copy.node))) &&
        std::ranges::count(range.holders, copy.node) == 0) {
      range.holders.push_back(copy.node);
    }
  }
}

/// The last holder has been put back from before it had the range. It was left alone only in a
/// version that it is not known to have heard of, so the members before that are as good as any.
void Copies::fall_back_on_last_begun(Range& range) const {
  for (const Copy& copy : of(range)) {
    if (range.begun != Epoch::none && epoch_of(copy.stamp.version) >= range.begun &&
        !copy.stamp.damaged) {
      range.holders.push_back(copy.node);
    }
  }
}

void Copies::review_holders(Range& range) const {
  const auto holds_nothing = [&](NodeId id) {
    const NodeRecord& node = map_.nodes.at(id);
    const Replica* replica = range.find(id);
    return (replica == nullptr || replica->phase != Replica::Phase::serving) && node.can_store() &&
           tells_copies(node) && !copy_of(node, range.arc);
  };
  if (std::erase_if(range.holders, holds_nothing) != 0 && range.holders.empty()) {
    fall_back_on_last_begun(range);
  }
  add_equals_of_holders(range);
  // Whoever was complete in the last version that served has all that the chain acknowledged.
  for (const Copy& copy : of(range)) {
    const Epoch epoch = epoch_of(copy.stamp.version);
    if (range.served == Epoch::none || epoch < range.served || copy.stamp.damaged ||
        !map_.nodes.at(copy.node).can_store()) {
      continue;
    }
    if (std::exchange(range.served, epoch) < epoch) {
      range.holders.clear();
    }
    if (std::ranges::count(range.holders, copy.node) == 0) {
      range.holders.push_back(copy.node);
    }
  }
}

std::vector<Copies::Copy> Copies::heard_holders(const Range& range) const {
  std::vector<Copy> heard;
  for (const NodeId id : range.holders) {
    if (const NodeRecord& node = map_.nodes.at(id); node.can_store()) {
      const Stamp trusted{.version = Stamp::undated, .vouched = true};
      heard.push_back({id, copy_of(node, range.arc).value_or(trusted)});
    }
  }
  std::ranges::stable_sort(heard, std::greater(), [](auto& copy) { return worth_of(copy.stamp); });
  return heard;
}

/// A holder that has restarted may have been put back from an old copy, which a second would show.
/// Not one in the same process, since that would have been put back with it.
bool Copies::is_seconded(const std::vector<Copy>& heard) const {
  return std::ranges::any_of(heard, [&](const Copy& copy) {
    return map_.nodes.at(copy.node).profile.address != map_.nodes.at(heard[0].node).profile.address;
  });
}

bool Copies::is_borne_out(const Range& range, const std::vector<Copy>& heard) const {
  if (std::ranges::any_of(heard, [](const Copy& copy) { return copy.stamp.vouched; })) {
    return true;
  }
  return may_have_moved_ ? !may_have_other_holders(map_, range)
                         : range.holders.size() == 1 || is_seconded(heard);
}

/// Giving up on those that are away is worth the risk only if the chain can then take writes.
bool Copies::has_waited(const Range& range) const {
  const auto is_awaited = [&](NodeId id) {
    return std::ranges::count(range.holders, id) != 0 ||
           (may_have_moved_ && !map_.nodes.at(id).leaving);
  };
  return std::ranges::none_of(unheard_, is_awaited) && working_backends_ >= map_.settings.quorum();
}

NodeId Copies::choose_reviver(const Range& range) const {
  const std::vector<Copy> heard = heard_holders(range);
  if (map_.recovering || heard.empty() || (!is_borne_out(range, heard) && !has_waited(range))) {
    return NodeId::none;
  }
  return heard.front().node;
}

void Copies::add_damaged_donors(Range& range, NodeId reviver) const {
  const auto base = std::ranges::find(of(range), reviver, &Copy::node);
  if (!range.donors.empty() || base == of(range).end() || base->stamp.vouched ||
      base->stamp.damaged || base->stamp.version <= Stamp::undated) {
    return;
  }
  // Two holders have every write that was acknowledged in the version that they stopped in.
  const bool has_second = is_seconded(heard_holders(range));
  for (const Copy& other : of(range)) {
    if (other.stamp.damaged && map_.nodes.at(other.node).can_store() &&
        may_have_later(other.stamp, base->stamp.version) &&
        (!has_second || other.stamp.version == Stamp::undated ||
         epoch_of(other.stamp.version) > epoch_of(base->stamp.version))) {
      range.donors.push_back(other.node);
      range.donated_after = base->stamp.version;
    }
  }
}

bool Copies::looks_old(const Range& range, const Stamp& stamp) const {
  const auto is_newer = [&](const Copy& other) { return other.stamp.version > stamp.version; };
  return epoch_of(stamp.version) < range.begun || std::ranges::any_of(of(range), is_newer);
}

std::set<NodeId> Copies::dispensable_backends() const {
  std::set<NodeId> dispensable;
  std::set<NodeId> needed;
  for (const Range& range : map_.ranges) {
    needed.insert(range.donors.begin(), range.donors.end());
    const std::vector<Copy> heard = range.replicas.empty() ? heard_holders(range) : none_;
    if (heard.empty()) {
      continue;
    }
    std::set<NodeId>& verdict = looks_old(range, heard.front().stamp) ? needed : dispensable;
    verdict.insert(range.holders.begin(), range.holders.end());
    if (may_have_moved_) {
      dispensable.insert(unheard_.begin(), unheard_.end());
    }
  }
  std::erase_if(dispensable,
                [&](NodeId id) { return needed.contains(id) || !unheard_.contains(id); });
  return map_.recovering ? std::set<NodeId>() : dispensable;
}

bool Copies::salvage(Range& range) const {
  std::vector<Copy> copies = of(range);
  std::erase_if(copies, [](const Copy& copy) { return copy.stamp.version == Stamp::blank; });
  if (copies.empty()) {
    return false;
  }
  const Stamp& base = copies.front().stamp;
  // What a sound copy lacks of its own time has been deleted, and stays so.
  range.donated_after = base.damaged || base.version == Stamp::undated ? 0 : base.version;
  range.holders = {copies.front().node};
  range.donors.clear();
  for (const Copy& other : std::span(copies).subspan(1)) {
    if (may_have_later(other.stamp, range.donated_after)) {
      range.donors.push_back(other.node);
    }
  }
  return true;
}

}  // namespace fawn::actors
