#include "actors/heartbeat/heartbeat.hpp"

#include "store/check.hpp"

namespace fawn::actors {

Heartbeat::Heartbeat(const NodeContext& node, Roles roles, const ActorRef<NodeMessage>& parent)
    : node_(node),
      parent_(parent),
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
                   },
                   [&](WantLease& m) { ask_for_lease(m); },
                   [&](DoubtGrantors m) { doubt_grantors(m.range); },
                   [&](const EndLease& m) { release(m); }},
             message);
}

void Heartbeat::on_packet(const Envelope& envelope) {
  const auto message = envelope.packet.message();
  if (message.isRange()) {
    on_grant(envelope.from, message.getRange());
  } else if (message.isPong()) {
    detector_.on_pong(envelope.from);
    if (leading_) {
      leading_->detector.on_pong(envelope.from);
      leading_->last.leader->send(envelope);
    }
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

void Heartbeat::ask_for_lease(to_heartbeat::WantLease& want) {
  const bool by_member = std::holds_alternative<ActorRef<MemberMessage>>(want.holder);
  const auto holder = by_member ? schema::LeaseHolder::MEMBER : schema::LeaseHolder::OWNER;
  const RangeRef range = want.range.ref();
  const store::Instant now = node_.now();
  const Lease fresh(want.range, by_member ? node_.id : NodeId::none, node_.settings.lease, now);
  const Wanted& wanted =
      leases_.try_emplace({range, holder}, Wanted{std::move(want), fresh}).first->second;
  if (fresh.grantors().empty()) {
    return tell_holder(wanted);
  }
  PacketBuilder builder;
  auto request = builder.range(range).initLeaseRequest();
  request.setAskedAt(now.time_since_epoch().count());
  request.setHolder(holder);
  const Packet packet = builder.finish();
  const auto fill_for_managers = [&](schema::Message::Builder out) {
    auto lease = out.initManagerLease();
    lease.setLast(range.last);
    lease.setVersion(raw(range.version));
    lease.setAskedAt(now.time_since_epoch().count());
  };
  for (const auto& [grantor, until] : fresh.grantors()) {
    grantor == NodeId::none ? node_.send_to_managers(make_packet(fill_for_managers))
                            : node_.send(grantor, packet);
  }
}

void Heartbeat::on_grant(NodeId from, schema::RangeMessage::Reader message) {
  const auto grant = message.getLeaseGrant();
  const auto wanted = leases_.find({range_of(message), grant.getHolder()});
  const store::Instant asked_at{store::Duration(grant.getAskedAt())};
  if (wanted != leases_.end() &&
      wanted->second.lease.on_grant(grant.getByManager() ? NodeId::none : from, asked_at,
                                    node_.now())) {
    // Every grantor counts from a later moment, and for longer.
    FAWN_CHECK(wanted->second.lease.term().until < node_.now() + node_.settings.lease);
    tell_holder(wanted->second);
  }
}

void Heartbeat::tell_holder(const Wanted& wanted) {
  const Leased leased{wanted.by.range.ref(), wanted.lease.term()};
  std::visit([&](const auto& holder) { holder->send(leased); }, wanted.by.holder);
}

void Heartbeat::doubt_grantors(RangeRef range) {
  if (const auto wanted = leases_.find({range, schema::LeaseHolder::MEMBER});
      wanted != leases_.end()) {
    for (const auto& [grantor, until] : wanted->second.lease.grantors()) {
      if (grantor != NodeId::none && until <= node_.now()) {
        detector_.doubt(grantor);
      }
    }
  }
}

/// Lets the next version of the range start at once.
void Heartbeat::release(const to_heartbeat::EndLease& end) {
  const auto wanted = leases_.extract({end.range, end.holder});
  if (!wanted) {
    return;
  }
  PacketBuilder builder;
  auto release = builder.message().initRelease();
  release.setFirst(wanted.mapped().by.range.arc.first);
  release.setLast(end.range.last);
  release.setVersion(raw(end.range.version));
  release.setHolder(end.holder);
  const Packet packet = builder.finish();
  for (const auto& [grantor, until] : wanted.mapped().lease.grantors()) {
    if (grantor != NodeId::none) {
      node_.send(grantor, packet);
    }
  }
}

}  // namespace fawn::actors
