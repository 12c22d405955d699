#include "actors/heartbeat/leaseholder.hpp"

#include "store/check.hpp"

namespace fawn::actors {

void Leaseholder::receive(LeaseMessage& message) {
  using namespace to_leaseholder;
  std::visit(Match{[&](const Envelope& m) { on_grant(m.from, m.packet.message().getRange()); },
                   [&](Want& m) { ask(m); }, [&](DoubtGrantors m) { doubt_grantors(m.range); },
                   [&](End m) { release(m.range); }},
             message);
}

void Leaseholder::ask(to_leaseholder::Want& want) {
  const RangeRef range = want.range.ref();
  const store::Instant now = node_.now();
  const Lease fresh(want.range, node_.id, node_.settings.lease, now);
  const Wanted& wanted = leases_.try_emplace(range, Wanted{std::move(want), fresh}).first->second;
  if (fresh.grantors().empty()) {
    return wanted.by.member->send(Leased{wanted.lease.term()});
  }
  PacketBuilder builder;
  builder.range(range).initLeaseRequest().setAskedAt(now.time_since_epoch().count());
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

void Leaseholder::on_grant(NodeId from, schema::RangeMessage::Reader message) {
  const auto grant = message.getLeaseGrant();
  const auto wanted = leases_.find(range_of(message));
  const store::Instant asked_at{store::Duration(grant.getAskedAt())};
  if (wanted != leases_.end() && grant.getHolder() == schema::LeaseHolder::MEMBER &&
      wanted->second.lease.on_grant(grant.getByManager() ? NodeId::none : from, asked_at,
                                    node_.now())) {
    // Every grantor counts from a later moment, and for longer.
    const HeldLease::Term term = wanted->second.lease.term();
    FAWN_CHECK(term.until < node_.now() + node_.settings.lease);
    wanted->second.by.member->send(Leased{term});
  }
}

void Leaseholder::doubt_grantors(RangeRef range) {
  if (const auto wanted = leases_.find(range); wanted != leases_.end()) {
    for (const auto& [grantor, until] : wanted->second.lease.grantors()) {
      if (grantor != NodeId::none && until <= node_.now()) {
        node_.doubt(grantor);
      }
    }
  }
}

/// Lets the next version of the range start at once.
void Leaseholder::release(RangeRef range) {
  const auto wanted = leases_.extract(range);
  if (!wanted) {
    return;
  }
  PacketBuilder builder;
  auto release = builder.message().initRelease();
  release.setFirst(wanted.mapped().by.range.arc.first);
  release.setLast(range.last);
  release.setVersion(raw(range.version));
  const Packet packet = builder.finish();
  for (const auto& [grantor, until] : wanted.mapped().lease.grantors()) {
    if (grantor != NodeId::none) {
      node_.send(grantor, packet);
    }
  }
}

}  // namespace fawn::actors
