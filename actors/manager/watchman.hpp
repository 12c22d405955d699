#pragma once

#include <map>
#include <set>

#include "actors/context.hpp"
#include "actors/manager/decide.hpp"

namespace fawn::actors {

/// The leader's judgement of nodes over time: who is down, which link is cut, whose grace period is
/// over, and who has rested enough. It starts afresh with each leader, which only makes it wait.
class Watchman {
public:
  Watchman(const NodeContext& node, const ClusterMap& map, ActorRef<ManagerMessage> self,
           std::function<void(Command)> propose);
  ~Watchman() { node_.heartbeat->send(to_heartbeat::Resign{}); }

  void on_map();
  void on_complaint(NodeId accuser, NodeId accused);
  void doubt(NodeId peer) { node_.heartbeat->send(to_heartbeat::Doubt{peer, true}); }
  void on_pong(NodeId peer);
  void on_silent(to_manager::Silent silent);
  void on_tick();

  /// Whether a node that was deposed or removed may still hold a lease.
  bool lease_may_linger() const { return node_.now() < last_loss_ + map_.settings.lease; }
  bool away_past_grace(NodeId node) const;

private:
  struct History {
    SessionId session{};
    bool up = false;
    bool resting = false;
    Epoch since{};  ///< When `session` or `up` last changed.
    store::Instant steady_since;
    std::optional<store::Instant> away_since;
  };

  struct Complaint {
    unsigned ticks = 0;
    unsigned ticks_since_repeated = 0;
    bool accused_answered = false;
  };

  void judge_links();
  void judge_waits();
  NodeId choose_victim(NodeId accuser, NodeId accused) const;
  void judge_node(const NodeRecord& node, const History& history);

  const NodeContext& node_;
  const ClusterMap& map_;
  ActorRef<ManagerMessage> self_;
  std::function<void(Command)> propose_;
  std::map<NodeId, History> histories_;
  std::map<std::pair<NodeId, NodeId>, Complaint> complaints_;  ///< By accused, then accuser.
  store::Instant last_loss_;
  std::set<NodeId> awaited_;
  std::map<NodeId, store::Instant> dispensable_since_;
  unsigned ticks_recovering_ = 0;
};

}  // namespace fawn::actors
