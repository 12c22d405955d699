#include "actors/heartbeat/heartbeat.hpp"

namespace fawn::actors {

Heartbeat::Heartbeat(const NodeContext& node, Roles roles, const ActorRef<NodeMessage>& parent,
                     std::function<bool()> is_prompt)
    : node_(node),
      parent_(parent),
      is_prompt_(std::move(is_prompt)),
      watcher_(roles.frontend || roles.manager ? schema::Ping::LEADER : schema::Ping::WATCH),
      detector_(node, schema::Ping::WATCH, [&node](NodeId peer) {
        node.send_to_managers(make_packet([peer](auto out) { out.setComplaint(raw(peer)); }));
      }) {}

void Heartbeat::receive(HeartbeatMessage& message) {
  using namespace to_heartbeat;
  std::visit(Match{[&](const Envelope& m) { on_packet(m); }, [&](Tick) { on_tick(); },
                   [&](Absent m) {
                     detector_.on_absent(m.peer);
                     if (leading_) {
                       leading_->detector.on_absent(m.peer);
                     }
                   },
                   [&](const Placed& m) {
                     placed_ = true;
                     detector_.watch_only(m.watch);
                   },
                   [&](Displaced) {
                     placed_ = false;
                     detector_.watch_only({});
                     note_watched();
                   },
                   [&](Lead& m) { lead(std::move(m)); }, [&](Resign) { leading_.reset(); },
                   [&](Doubt m) {
                     (m.by_leader && leading_ ? leading_->detector : detector_).doubt(m.peer);
                   }},
             message);
}

void Heartbeat::on_packet(const Envelope& envelope) {
  const auto message = envelope.packet.message();
  if (message.isPong()) {
    detector_.on_pong(envelope.from);
    if (leading_) {
      leading_->detector.on_pong(envelope.from);
      leading_->last.leader->send(envelope);
    }
  } else if (placed_ && !is_prompt_()) {
    node_.reached(Branch::shard_late);
  } else if (placed_) {
    if (message.getPing() >= watcher_) {
      note_watched();
    }
    node_.send(envelope.from, make_packet([](auto out) { out.setPong(); }));
  }
}

void Heartbeat::on_tick() {
  node_.send_after(node_.settings.heartbeat, self, Tick{});
  if (leading_) {
    leading_->detector.on_tick();
  }
  if (placed_) {
    detector_.on_tick();
  }
  if (placed_ && ++ticks_unwatched_ > node_.settings.heartbeat_misses) {
    parent_->send(to_node::Unwatched{ticks_unwatched_});
    told_unwatched_ = true;
  }
}

void Heartbeat::note_watched() {
  ticks_unwatched_ = 0;
  if (std::exchange(told_unwatched_, false)) {
    parent_->send(to_node::Unwatched{});
  }
}

void Heartbeat::lead(to_heartbeat::Lead lead) {
  const auto report = [this](NodeId peer) {
    leading_->last.leader->send(to_manager::Silent{peer, leading_->last.epoch});
  };
  if (!leading_) {
    leading_.emplace(Leading{{}, {node_, schema::Ping::LEADER, report}});
  }
  for (const NodeId peer : lead.afresh) {
    leading_->detector.forget(peer);
  }
  leading_->detector.watch_only(lead.watch);
  leading_->last = std::move(lead);
}

}  // namespace fawn::actors
