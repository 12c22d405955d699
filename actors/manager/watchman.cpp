#include "actors/manager/watchman.hpp"

#include <algorithm>

#include "actors/manager/copies.hpp"

namespace fawn::actors {
namespace {

constexpr unsigned rest_doublings_max = 7;
/// In units of the time that it takes to miss a node.
constexpr int steady_before_forgiving = 240;
/// Likewise: long enough for a back-end that the map does not know to miss its old managers, and
/// to find this one.
constexpr unsigned recovery_wait = 6;

}  // namespace

Watchman::Watchman(const NodeContext& node, const ClusterMap& map, ActorRef<ManagerMessage> self,
                   std::function<void(Command)> propose)
    : node_(node),
      map_(map),
      self_(std::move(self)),
      propose_(std::move(propose)),
      last_loss_(node.now()) {}

void Watchman::on_map() {
  const store::Instant now = node_.now();
  std::erase_if(histories_, [&](const auto& entry) {
    const bool has_left = !map_.nodes.contains(entry.first);
    last_loss_ = has_left && entry.second.up ? now : last_loss_;
    return has_left;
  });
  std::erase_if(complaints_, [&](const auto& entry) {
    return !map_.nodes.contains(entry.first.first) || !map_.nodes.contains(entry.first.second);
  });
  // Front-ends watch the back-ends, so that the managers' work does not grow with them.
  to_heartbeat::Lead lead{self_, map_.epoch};
  for (const auto& entry : map_.nodes) {
    const NodeId id = entry.first;
    const NodeRecord& node = entry.second;
    History& history = histories_[id];
    if (history.session != node.session || history.up != node.up) {
      last_loss_ = history.up ? now : last_loss_;
      history.steady_since = now;
      history.since = map_.epoch;
      lead.afresh.push_back(id);
      std::erase_if(complaints_, [id](const auto& complaint) {
        return complaint.first.first == id || complaint.first.second == id;
      });
    } else if (history.resting != node.resting) {
      history.steady_since = now;
    }
    const bool away = !node.up || node.disk_failed || node.resting;
    history = {node.session,
               node.up,
               node.resting,
               history.since,
               history.steady_since,
               away ? std::optional(history.away_since.value_or(now)) : std::nullopt};
    const Roles roles = node.profile.roles;
    if (node.up && (roles.frontend || roles.manager || map_.ranges.empty())) {
      lead.watch.push_back(id);
    }
  }
  node_.heartbeat->send(std::move(lead));
  awaited_ = awaited_backends(map_);
  std::map<NodeId, store::Instant> since;
  for (const NodeId id : Copies(map_).dispensable_backends()) {
    since[id] = dispensable_since_.try_emplace(id, node_.now()).first->second;
  }
  dispensable_since_ = std::move(since);
}

/// A complaint may say more about the accuser, so the leader looks for itself.
void Watchman::on_complaint(NodeId accuser, NodeId accused) {
  const NodeRecord* from = map_.find(accuser);
  const NodeRecord* about = map_.find(accused);
  if (from == nullptr || about == nullptr || !from->up || !about->up || accuser == accused) {
    return;
  }
  doubt(accused);
  const auto rests_from = [](const NodeRecord* node, NodeId peer) {
    return node->resting && node->cut_from == peer;
  };
  if (rests_from(from, accused) || rests_from(about, accuser)) {
    histories_[rests_from(from, accused) ? accuser : accused].steady_since = node_.now();
  } else {
    complaints_[{accused, accuser}].ticks_since_repeated = 0;
  }
}

/// The node may have come back under a new session while the message was on its way.
void Watchman::on_silent(to_manager::Silent silent) {
  const NodeRecord* record = map_.find(silent.peer);
  if (record != nullptr && record->up && silent.as_of >= histories_.at(silent.peer).since) {
    propose_(command::Down{silent.peer, record->session});
  }
}

void Watchman::on_pong(NodeId peer) {
  for (auto it = complaints_.lower_bound({peer, NodeId::none});
       it != complaints_.end() && it->first.first == peer; ++it) {
    it->second.accused_answered = it->second.ticks > 1;
  }
}

void Watchman::on_tick() {
  judge_links();
  judge_waits();
  for (const auto& [id, history] : histories_) {
    if (history.away_since || map_.nodes.at(id).failures != 0) {
      judge_node(map_.nodes.at(id), history);
    }
  }
}

/// Two nodes that both answer the leader, and not each other, cannot work together.
void Watchman::judge_links() {
  std::erase_if(complaints_,
                [](const auto& entry) { return entry.second.ticks_since_repeated > 2; });
  for (auto& [pair, complaint] : complaints_) {
    ++complaint.ticks_since_repeated;
    if (++complaint.ticks > map_.settings.heartbeat_misses + 3 && complaint.accused_answered) {
      const auto [accused, accuser] = pair;
      const NodeId victim = choose_victim(accuser, accused);
      node_.reached(Branch::link_cut_repaired);
      propose_(command::Down{victim, map_.nodes.at(victim).session,
                             victim == accused ? accuser : accused});
      return;
    }
  }
}

/// After a recovery only an operator gives up on a back-end, since it may hold the newest copies.
void Watchman::judge_waits() {
  ticks_recovering_ = map_.recovering ? ticks_recovering_ + 1 : 0;
  if (map_.recovering) {
    if (awaited_.empty() && ticks_recovering_ > recovery_wait * map_.settings.heartbeat_misses) {
      node_.reached(Branch::map_recovered);
      propose_(command::Resume{});
    }
    return;
  }
  for (const auto& [id, since] : dispensable_since_) {
    if (node_.now() - since >= std::max(map_.settings.grace, holder_wait_min)) {
      propose_(command::GiveUp{id});
    }
  }
}

/// The one that is cut off from more nodes, or else the one that the cluster needs less.
NodeId Watchman::choose_victim(NodeId accuser, NodeId accused) const {
  const auto rank = [&](NodeId id) {
    const auto quarrels = std::ranges::count_if(complaints_, [id](const auto& entry) {
      return entry.first.first == id || entry.first.second == id;
    });
    const auto served = std::ranges::count_if(map_.ranges, [id](const Range& range) {
      const Replica* replica = range.find(id);
      return replica != nullptr && replica->phase == Replica::Phase::serving;
    });
    return std::tuple(quarrels, id != node_.id, -served, id);
  };
  return rank(accuser) > rank(accused) ? accuser : accused;
}

bool Watchman::away_past_grace(NodeId node) const {
  const auto history = histories_.find(node);
  return history != histories_.end() && history->second.away_since &&
         node_.now() - *history->second.away_since >= map_.settings.grace;
}

/// Each failure doubles the rest, so a node that flaps does not keep the cluster copying.
void Watchman::judge_node(const NodeRecord& node, const History& history) {
  const NodeId id = node.profile.id;
  if (!node.out && !node.tokens.empty() && away_past_grace(id) && check(map_, command::Evict{id})) {
    node_.reached(Branch::node_evicted);
    propose_(command::Evict{id});
  }
  const Milliseconds silence = map_.settings.silence();
  const Milliseconds needed = node.resting
                                  ? silence * (1 << std::min(node.failures, rest_doublings_max)) / 2
                                  : silence * steady_before_forgiving;
  if (node.up && !node.disk_failed && node_.now() - history.steady_since >= needed) {
    if (node.resting) {
      node_.reached(Branch::node_rested);
    }
    propose_(command::Trust{id, node.session});
  }
}

}  // namespace fawn::actors
