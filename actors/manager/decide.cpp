// What each command does to the map.

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "actors/manager/copies.hpp"
#include "actors/manager/decide.hpp"
#include "actors/manager/reconcile.hpp"
#include "actors/ring/relief.hpp"

namespace fawn::actors {
namespace {

constexpr std::size_t events_kept = 256;
constexpr std::size_t flushes_kept = 256;
constexpr std::size_t removed_kept = 1024;
constexpr unsigned failures_before_rest = 3;

bool same_configuration(const Range& a, const Range& b) {
  return a.arc == b.arc && a.replicas == b.replicas && a.owner == b.owner &&
         a.owner_session == b.owner_session && a.revived == b.revived && a.writable == b.writable &&
         a.holders == b.holders && a.donors == b.donors;
}

class Decision {
public:
  Decision(ClusterMap& map, std::int64_t time_ms) : map_(map), before_(map), time_ms_(time_ms) {
    map_.epoch = next(map_.epoch);
  }

  void operator()(const command::Found& found) {
    if (before_.epoch == Epoch::none) {
      map_.settings = found.settings;
      map_.founders = found.founders;
      note(fmt::format("the cluster is founded with {} replicas", found.settings.replicas));
    }
  }

  void operator()(const command::Configure& configure) {
    const Settings old = std::exchange(map_.settings, settings_after(map_.settings, configure));
    const Settings& now = map_.settings;
    if (now == old) {
      return;
    }
    std::string text = fmt::format("settings changed: {} replicas, of which writes need {}",
                                   now.replicas, now.quorum());
    if (now.copy_bytes_per_second != old.copy_bytes_per_second) {
      text += now.copy_bytes_per_second == 0 ? "; copies have no limit"
                                             : fmt::format("; copies are held to {} bytes a second",
                                                           now.copy_bytes_per_second);
    }
    if (now.evicts != old.evicts) {
      text += now.evicts ? "; eviction is on" : "; eviction is off";
    }
    note(std::move(text));
  }

  void operator()(const command::Register& joining) {
    const NodeId id = joining.profile.id;
    if (const NodeRecord* record = find(id); record != nullptr && is_overtaken(joining, *record)) {
      return;
    }
    if (joining.seen >= map_.epoch || (!map_.recovering && is_ahead_of(map_, joining.copies))) {
      recover(joining);
    }
    map_.flushed = std::max(map_.flushed, joining.flushed);
    const bool known = map_.nodes.contains(id);
    NodeRecord& node = map_.nodes[id];
    if (node.session != joining.session || node.release != joining.release) {
      take_word_of(joining, node, known);
    }
    if (node.session == joining.session) {
      return;  // A session that has been declared down stays down.
    }
    const bool reweighed = node.profile.weight != joining.profile.weight;
    node.failures += joining.disk_failed && !node.disk_failed ? 1 : 0;
    node.profile = joining.profile;
    node.session = joining.session;
    node.given_up = node.given_up && joining.disk_failed;
    node.up = true;
    node.full = node.full && joining.release != 0;
    node.disk_failed = joining.disk_failed;
    node.resting = node.failures >= failures_before_rest;
    node.out = node.out && (node.resting || node.disk_failed);
    restarted_.insert(id);
    note(fmt::format("{} {} at {}{}{}", node.profile.name, known ? "is back" : "joins",
                     node.profile.address.text(),
                     node.disk_failed ? ", but its disk has failed" : "",
                     node.resting ? ", and rests after repeated failures" : ""));
    if (joining.incomplete) {
      disown_damaged(node);
      note(node.profile.name + " has lost records to damage, and must copy its ranges again");
    }
    if (!known && map_.nodes.contains(joining.replaces) && joining.replaces != id) {
      succeed(node, map_.nodes.at(joining.replaces));
    }
    if (node.profile.roles.backend && !map_.ranges.empty() &&
        (node.tokens.empty() || (known && reweighed))) {
      node.tokens.clear();
      node.tokens = place_newcomer(placed_backends(map_), placed_as(node, map_.release()),
                                   map_.settings.vids, map_.settings.replicas);
    }
  }

  void operator()(const command::Remove& remove) {
    NodeRecord* node = find(remove.node);
    if (node == nullptr) {
      return;
    }
    if (!node->leaving) {
      relieve_heirs_of(remove.node);
      node->leaving = true;
      note(node->profile.name + " is leaving: an operator has removed it");
    }
    node->given_up |= !node->can_store() && (remove.force || map_.recovering);
    if (remove.force && !node->can_store()) {
      disown(remove.node);
      node->copies.clear();
      accepting_loss_ = true;
    }
  }

  void operator()(const command::AcceptLoss& /*accept*/) {
    accepting_loss_ = true;
    for (const NodeId id : awaited_backends(map_)) {
      (*this)(command::GiveUp{id});
    }
  }

  void operator()(const command::Copied& copied) {
    const Range* first = range_at(map_.ranges, copied.arc.first);
    for (std::size_t i = first == nullptr ? 0 : first - map_.ranges.data();
         i < map_.ranges.size() && map_.ranges[i].arc.first <= copied.arc.last; ++i) {
      if (copied.arc.contains(map_.ranges[i].arc)) {
        finish_phase(map_.ranges[i], copied);
      }
    }
  }

  void operator()(const command::Mend& mend) {
    for (Range& range : map_.ranges) {
      if (range.arc.last == mend.last && range.version == mend.version && !range.writable &&
          !has_lost_a_holder(range) && range.donors.empty() && range.serving().size() == 1 &&
          range.serving().front() != mend.node &&
          std::ranges::count(range.holders, mend.node) != 0 &&
          is_best_placed_to_mend(map_, range, mend.node)) {
        range.donors = {mend.node};
        // As if the member had restarted: no write that the mending decides is tried again.
        range.revived = map_.epoch;
        note(map_.name_of(mend.node) + " mends records that are damaged on " +
             map_.name_of(range.serving().front()));
      }
    }
  }

  void operator()(const command::SetFull& set) {
    NodeRecord* node = find(set.node);
    if (node != nullptr && node->session == set.session &&
        std::exchange(node->full, set.full) != set.full) {
      note(node->profile.name + (set.full ? " is out of disk space" : " has disk space again"));
    }
  }

  void operator()(const command::Renew& renew) {
    for (Range& range : map_.ranges) {
      if (range.arc.last == renew.last && range.version == renew.version) {
        range.version = map_.epoch;
      }
    }
  }

  void operator()(const command::FlushAll& flush) {
    if (std::ranges::count(map_.recent_flushes, flush.id) != 0) {
      return;
    }
    keep_latest(map_.recent_flushes, flush.id, flushes_kept);
    map_.flush_at_ms = flush.at_ms > time_ms_ ? flush.at_ms : 0;
    if (map_.flush_at_ms == 0) {
      map_.flushed = map_.epoch;
      note("every item is flushed");
    }
  }

  void operator()(const command::Down& down) {
    NodeRecord* node = find(down.node);
    if (node == nullptr || !node->up || node->session != down.session) {
      return;
    }
    const bool cut = down.cut_from != NodeId::none;
    node->up = false;
    node->cut_from = down.cut_from;
    node->failures = std::max(node->failures + 1, cut ? failures_before_rest : 0);
    note(cut ? fmt::format("{} is taken out: it and {} cannot reach each other", node->profile.name,
                           map_.name_of(down.cut_from))
             : node->profile.name + " is down: it does not answer heartbeats");
  }

  void operator()(const command::Stop& stop) {
    NodeRecord* node = find(stop.node);
    if (node != nullptr && node->session == stop.session && std::exchange(node->up, false)) {
      note(node->profile.name + " is down: it has been told to stop");
    }
  }

  void operator()(const command::Evict& evict) {
    NodeRecord* node = find(evict.node);
    if (node != nullptr && !node->out && (!node->can_store() || node->resting)) {
      node->out = true;
      // Copying back is as dear as copying away, so a second absence earns a rest.
      ++node->failures;
      note(node->profile.name +
           " has been away past the grace period; its ranges are copied elsewhere");
    }
  }

  void operator()(const command::Trust& trust) {
    NodeRecord* node = find(trust.node);
    if (node == nullptr || !node->up || node->disk_failed || node->session != trust.session) {
      return;
    }
    if (node->resting) {
      note(node->profile.name + " has rested, and takes work again");
    } else {
      node->failures = 0;
    }
    node->resting = node->out = false;
    node->cut_from = NodeId::none;
  }

  void operator()(const command::SetVoters& set) {
    for (auto& [id, node] : map_.nodes) {
      const bool votes = std::ranges::count(set.voters, id) != 0;
      if (std::exchange(node.voter, votes) != votes) {
        note(node.profile.name + (votes ? " now votes" : " no longer votes") + " as a manager");
      }
    }
  }

  void operator()(const command::GiveUp& give_up) {
    NodeRecord* node = find(give_up.node);
    if (node != nullptr && !node->can_store() && !std::exchange(node->given_up, true)) {
      note("no range waits any longer to hear what " + node->profile.name + " holds");
    }
  }

  void operator()(const command::Recover& recovery) {
    if (recovery.seen == Epoch::none) {
      recover(recovery.seen, "one manager has taken over from a lost majority");
    } else if (recovery.seen >= map_.epoch) {
      recover(recovery.seen, "a node has seen a later map than the managers have");
    }
  }

  void operator()(const command::NoteUnconfirmed& unconfirmed) { unconfirmed_ = unconfirmed.from; }

  void operator()(const command::Resume& /*resume*/) {
    if (map_.recovering && awaited_backends(map_).empty()) {
      map_.recovering = false;
      note("the back-ends have said what they hold; each range starts again from its newest copy");
    }
  }

  void finish() {
    note_versions_begun();
    // Whatever a restarted node had in memory is gone, and with it its place in every chain.
    for (Range& range : map_.ranges) {
      std::erase_if(range.replicas, [&](const Replica& r) { return restarted_.contains(r.node); });
    }
    reconcile(map_);
    if (accepting_loss_) {
      adopt_lost_ranges();
      reconcile(map_);
    }
    if (forget_departed()) {
      reconcile(map_);
    }
    stamp_versions();
    note_health();
    const Epoch made = std::exchange(map_.epoch, before_.epoch);
    if (map_ != before_) {
      map_.epoch = made;
    }
  }

private:
  template <class Queue, class Value>
  static void keep_latest(Queue& queue, Value value, std::size_t count) {
    queue.push_back(std::move(value));
    if (queue.size() > count) {
      queue.erase(queue.begin());
    }
  }

  NodeRecord* find(NodeId id) {
    const auto found = map_.nodes.find(id);
    return found == map_.nodes.end() ? nullptr : &found->second;
  }

  void note(std::string text) {
    const std::uint64_t number = map_.events.empty() ? 1 : map_.events.back().number + 1;
    keep_latest(map_.events, Event{number, map_.epoch, time_ms_, std::move(text)}, events_kept);
  }

  void recover(Epoch seen, const std::string& cause) {
    map_.epoch = Epoch{raw(std::max(map_.epoch, seen)) + recovery_epoch_leap};
    map_.recovering = true;
    for (auto& [id, node] : map_.nodes) {
      node.up = node.given_up = false;
    }
    note(cause + "; every node must register again");
    // The map that was lost may have turned it off, and what is evicted does not come back.
    if (std::exchange(map_.settings.evicts, false)) {
      note("eviction is off after a recovery; turn it on with `fawn cluster configure --evict on`");
    }
    // It may have happened already, and would now take the writes that came after it.
    if (std::exchange(map_.flush_at_ms, 0) != 0) {
      note("a delayed flush_all is called off after a recovery");
    }
  }

  void recover(const command::Register& joining) {
    Epoch seen = joining.seen;
    for (const store::Stamp& copy : joining.copies) {
      seen = std::max(seen, epoch_of(copy.version));
    }
    recover(seen, joining.profile.name + " holds data that is newer than the managers' map");
  }

  /// They may have been given up on for the sake of another range, before this copy was heard of.
  void await_fellow_holders(NodeId id) {
    for (const Range& range : map_.ranges) {
      if (range.replicas.empty() && std::ranges::count(range.holders, id) != 0) {
        for (const NodeId holder : range.holders) {
          NodeRecord& fellow = map_.nodes.at(holder);
          fellow.given_up = fellow.given_up && fellow.leaving;
        }
      }
    }
  }

  /// The parts of a registration that a manager of an earlier release leaves out.
  void take_word_of(const command::Register& joining, NodeRecord& node, bool known) {
    node.release = joining.release;
    node.cuts = joining.cuts;
    node.profile.machine = joining.profile.machine;
    if (!joining.disk_failed) {
      node.copies.clear();
      for (const store::Stamp& copy : joining.copies) {
        if (copy.dropped) {
          note_dropped_copy(map_, copy);
        } else {
          node.copies.push_back(copy);
        }
      }
    }
    await_fellow_holders(joining.profile.id);
    if (!known && !map_.recovering) {
      std::erase_if(node.copies, [](auto& copy) { return copy.version == store::Stamp::blank; });
    }
    if (joining.bootstraps) {
      map_.founder = {joining.profile.id, joining.profile.address};
    } else if (map_.founder.id == joining.profile.id) {
      map_.founder = {};
    }
  }

  void finish_phase(Range& range, const command::Copied& copied) const {
    const auto replica = std::ranges::find(range.replicas, copied.node, &Replica::node);
    if (replica == range.replicas.end() || replica->since != copied.since ||
        replica->phase == Replica::Phase::serving) {
      return;
    }
    const bool precopied = replica->phase == Replica::Phase::precopying;
    replica->phase = precopied ? Replica::Phase::flushing : Replica::Phase::serving;
    replica->since = precopied ? map_.epoch : Epoch::none;
    if (std::erase(range.donors, copied.node) != 0 && precopied) {
      range.replicas.erase(replica);
    }
  }

  /// For the choice of a reviver. stamp_versions() takes it back where nothing else changes.
  void note_versions_begun() {
    for (Range& range : map_.ranges) {
      const auto has_heard = [&](NodeId member) {
        const auto unconfirmed = unconfirmed_.find(member);
        return unconfirmed == unconfirmed_.end() || unconfirmed->second > range.version;
      };
      if (!range.replicas.empty() && std::ranges::all_of(range.serving(), has_heard)) {
        range.begun = range.version;
      }
    }
  }

  void disown(NodeId id) {
    for (Range& range : map_.ranges) {
      std::erase(range.holders, id);
    }
  }

  /// The loss may be in one store of several.
  void disown_damaged(const NodeRecord& node) {
    for (Range& range : map_.ranges) {
      const std::optional<store::Stamp> copy = copy_of(node, range.arc);
      if (node.cuts.empty() || !copy || copy->damaged) {
        std::erase(range.holders, node.profile.id);
      }
    }
  }

  /// Nodes that are only away count, since the ring should be even once they are back.
  void relieve_heirs_of(NodeId leaver) {
    if (map_.recovering) {
      return;
    }
    std::vector<Placed> backends;
    const unsigned release = map_.release();
    for (const auto& [id, node] : map_.nodes) {
      if (!node.leaving) {
        backends.push_back(placed_as(node, release));
      }
    }
    remove_and_relieve(backends, leaver, map_.settings.replicas);
    for (Placed& backend : backends) {
      map_.nodes.at(backend.id).tokens = std::move(backend.tokens);
    }
  }

  /// With the same tokens, data moves to the successor and nowhere else.
  void succeed(NodeRecord& successor, NodeRecord& old) {
    if (!old.leaving && successor.profile.weight == old.profile.weight) {
      successor.tokens = old.tokens;
    }
    old.leaving = true;
    old.given_up |= !old.can_store() && map_.recovering;
    note(fmt::format("{} replaces {}", successor.profile.name, old.profile.name));
  }

  void adopt_lost_ranges() {
    const Copies copies(map_);
    std::size_t adopted = 0;
    for (Range& range : map_.ranges) {
      if (!range.holders.empty() || range.wanted.empty()) {
        continue;
      }
      ++adopted;
      if (!copies.salvage(range)) {
        const auto able = std::ranges::find_if(
            range.wanted, [&](NodeId id) { return map_.nodes.at(id).can_store(); });
        range.holders = {able != range.wanted.end() ? *able : range.wanted.front()};
        overlay(find(range.holders.front())->copies, {range.arc, store::Stamp::blank});
      }
    }
    if (adopted != 0) {
      note(fmt::format("{} lost ranges start again from what is left of them", adopted));
    }
  }

  bool forget_departed() {
    std::set<NodeId> gone;
    for (const auto& [id, node] : map_.nodes) {
      if (node.leaving && !node.voter && (node.copies.empty() || !node.can_store())) {
        gone.insert(id);
      }
    }
    for (const Range& range : map_.ranges) {
      for (const Replica& replica : range.replicas) {
        gone.erase(replica.node);
      }
      for (const NodeId holder : range.holders) {
        gone.erase(holder);
      }
      for (const NodeId donor : range.donors) {
        gone.erase(donor);
      }
      // Only a forced removal gives up what is left of a range that has lost its holders.
      if (range.holders.empty()) {
        std::erase_if(gone, [&](NodeId id) { return copy_of(*find(id), range.arc).has_value(); });
      }
    }
    for (const NodeId id : gone) {
      note(map_.name_of(id) + " has left");
      // One that was down may yet be started on an empty disk, with its old settings.
      if (map_.founder.id == id && map_.nodes.at(id).up) {
        map_.founder = {};
      }
      map_.nodes.erase(id);
      keep_latest(map_.removed, id, removed_kept);
    }
    return !gone.empty();
  }

  /// A mending waits a while for holders that are down, counted from the start of the version. So
  /// one that was up beside the chain must start a version when it fails, as a member does.
  bool has_lost_a_holder(const Range& range) const {
    return !range.replicas.empty() && std::ranges::any_of(range.holders, [this](NodeId id) {
      const auto was = before_.nodes.find(id);
      return was != before_.nodes.end() && was->second.can_store() &&
             !map_.nodes.at(id).can_store();
    });
  }

  void stamp_versions() {
    for (Range& range : map_.ranges) {
      const Range* old = range_at(before_.ranges, range.arc.last);
      // A restarted owner has a new session, and a restarted member a new phase or a revival.
      if (old == nullptr || !same_configuration(*old, range) || has_lost_a_holder(range) ||
          map_.flushed != before_.flushed) {
        range.version = map_.epoch;
      } else {
        range.begun = old->begun;
      }
      if (!range.replicas.empty()) {
        range.served = range.version;
      }
    }
  }

  void note_health() {
    const auto stuck = [](const ClusterMap& map) {
      return std::ranges::count(map.ranges, false, &Range::writable);
    };
    if (stuck(map_) != 0 && stuck(before_) == 0) {
      note(fmt::format("{} of {} ranges have fewer than the {} members that writes need",
                       stuck(map_), map_.ranges.size(), map_.settings.quorum()));
    } else if (map_.settled() && !before_.settled()) {
      note("every chain is as the ring wants it");
    } else if (stuck(map_) == 0 && stuck(before_) != 0) {
      note("every range takes writes again");
    }
  }

  ClusterMap& map_;
  const ClusterMap before_;
  std::int64_t time_ms_;
  std::set<NodeId> restarted_;
  std::map<NodeId, Epoch> unconfirmed_;
  bool accepting_loss_ = false;
};

}  // namespace

std::vector<Result<>> decide(ClusterMap& map, const std::vector<Command>& commands,
                             std::int64_t time_ms) {
  Decision decision(map, time_ms);
  std::vector<Result<>> results;
  for (const Command& command : commands) {
    if (results.emplace_back(check(map, command))) {
      std::visit(decision, command);
    }
  }
  decision.finish();
  return results;
}

}  // namespace fawn::actors
