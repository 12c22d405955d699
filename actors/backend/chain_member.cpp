// A member's life from one version of its range to the next. replication.cpp has the rest.

#include "actors/backend/chain_member.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "actors/wire/cluster.hpp"
#include "store/check.hpp"

namespace fawn::actors {
namespace {

constexpr std::size_t heals_queued_max = 64;

/// The member `steps` places down the chain from `node`, if there is one.
NodeId neighbour_in(const Range& range, NodeId node, std::ptrdiff_t steps) {
  const std::vector<NodeId> chain = range.chain();
  const std::ptrdiff_t place = std::ranges::find(chain, node) - chain.begin();
  const auto is_place = [&](std::ptrdiff_t i) { return i >= 0 && i < std::ssize(chain); };
  return is_place(place) && is_place(place + steps) ? chain[place + steps] : NodeId::none;
}

}  // namespace

ChainMember::ChainMember(const MemberPart& given, Birth birth)
    : MemberPart(given),
      replica_(*range_.find(node_.id)),
      birth_(birth),
      predecessor_(neighbour_in(range_, node_.id, -1)),
      successor_(neighbour_in(range_, node_.id, 1)),
      phase_(Inheriting{birth.forerunners}) {
  if (replica_.in_chain() && is_head()) {
    head_.emplace(given, window_, receipts_);
  }
  // To serve, a member needs a past or a revival, unless the cluster is new. A new one answers no
  // read before it can take writes: it may be a wiped founder that has missed its old cluster.
  reader_.proven = is_to_serve() && !birth_.revived && (birth.forerunners != 0 || range_.writable);
  FAWN_CHECK(!is_to_serve() || replica_.since == Epoch::none);
  FAWN_CHECK(range_.donors.empty() || !range_.writable);
  receipts_.raise_horizon(range_.revived);
  if (birth_.revived) {
    node_.reached(Branch::chain_revived);
    grants_.add({.arc = range_.arc, .until = node_.now() + node_.settings.lease});
  }
}

void ChainMember::receive(MemberMessage& message) {
  auto* inheriting = std::get_if<Inheriting>(&phase_);
  if (inheriting == nullptr) {
    dispatch(message);
  } else if (const auto* inheritance = std::get_if<to_member::Inherit>(&message)) {
    inherit(*inheritance->legacy);
    --inheriting->forerunners;
  } else {
    inheriting->early.push_back(std::move(message));
  }
  if (inheriting != nullptr && inheriting->forerunners == 0) {
    std::vector<MemberMessage> early = std::move(inheriting->early);
    FAWN_CHECK(!is_to_serve() || is_complete());
    if (!is_complete()) {
      out_.ask_storage(to_storage::HoldStamp{});
    }
    if (replica_.in_chain()) {
      become_fenced();
    } else {
      become_precopying();
    }
    std::ranges::for_each(early, [this](MemberMessage& waiting) { dispatch(waiting); });
  }
  keep_ticking();
}

void ChainMember::dispatch(MemberMessage& message) {
  using namespace to_member;
  if (is<Retired>()) {
    return;
  }
  std::visit(Match{[&](const Envelope& envelope) { on_packet(envelope); },
                   [&](Tick) { on_tick(); },
                   [&](Begin) {},
                   [&](const Inherit&) {},
                   [&](const Retire& m) { become_retired(m); },
                   [&](Copy) { join_.begin(); },
                   [&](Check& m) { check(m); },
                   [&](FenceEnded) { pass_fence(); },
                   [&](const Leased& m) { reader_.on_leased(m.term); },
                   [&](Resume m) {
                     copier_.on_resume(m.step);
                     join_.on_resume(m.step);
                   },
                   [&](Stored m) { on_stored(m.sequence); },
                   [&](const ItemsLoaded& m) { on_loaded(m.items); },
                   [&](const Damaged& m) { heal(m.position, m.key); },
                   [&](const CopyAnswer& m) { reader_.send_when_committed(m.to, m.packet); },
                   [&](Listed& m) { copier_.on_listed(m); },
                   [&](Installed m) {
                     copier_.on_installed(m.step);
                     join_.on_installed(m.step);
                   },
                   [&](const Offered& m) { copier_.on_offered(m); },
                   [&](Appraised& m) { join_.on_appraised(m); },
                   [&](const ChangesListed& m) { join_.on_changes_listed(m); },
                   [&](Looked& m) { join_.on_looked(m); },
                   [&](const TakenIn& m) { join_.on_taken_in(m); },
                   [&](RoomChanged) {
                     if (running() != nullptr) {
                       acknowledge(false);
                     }
                   }},
             message);
}

/// The back-end has checked the version, so the sender has the same idea of the chain as we do.
void ChainMember::on_packet(const Envelope& envelope) {
  if (const auto root = envelope.packet.message(); root.isRelease()) {
    const auto release = root.getRelease();
    grants_.release({envelope.from,
                     release.getHolder(),
                     {release.getFirst(), release.getLast()},
                     Epoch{release.getVersion()}});
    pass_fence();
  } else {
    on_range_packet(envelope);
  }
}

void ChainMember::on_range_packet(const Envelope& envelope) {
  using Kind = schema::RangeMessage;
  const auto message = envelope.packet.message().getRange();
  switch (message.which()) {
    case Kind::GETS:
    case Kind::SCAN:
    case Kind::COMPARE:
    case Kind::FETCH:
    case Kind::ASK_EXTRACT:
    case Kind::ASK_CHANGES:
      if (is_to_serve()) {
        reader_.on_request(envelope);
      }
      return;
    case Kind::WRITES:
      return on_writes(envelope);
    case Kind::UPDATE:
      if (envelope.from == predecessor_) {
        on_update(envelope.packet);
      }
      return;
    case Kind::PROGRESS:
      if (envelope.from == predecessor_) {
        on_progress(message.getProgress());
      }
      return;
    case Kind::ACKNOWLEDGEMENT:
      if (envelope.from == successor_ && running() != nullptr) {
        on_acknowledgement(message.getAcknowledgement());
      }
      return;
    case Kind::CLAIM:
      return on_claim(envelope);
    case Kind::REPORT:
      return on_report(envelope);
    case Kind::LEASE_REQUEST:
      return grant_lease(envelope.from, message.getLeaseRequest());
    case Kind::LEASE_GRANT:
      return;  // The heartbeat actor gets those.
    case Kind::DIFFERENCES:
      return copier_.on_differences(message.getDifferences(), envelope.packet.bytes().size());
    case Kind::FETCHED:
      return copier_.on_fetched(envelope.packet);
    case Kind::EXTRACT:
      return join_.on_extract(envelope.packet);
    case Kind::CHANGES:
      return join_.on_changes(envelope.packet);
    case Kind::OFFER:
      return on_offer(envelope);
    case Kind::OFFER_TAKEN:
      return copier_.on_offer_taken(message.getOfferTaken());
  }
}

/// What a client may have read must stay, so only a member that has served nothing takes an offer.
void ChainMember::on_offer(const Envelope& envelope) {
  if (is<Serving>() && !reader_.proven && std::ranges::count(range_.donors, envelope.from) != 0) {
    out_.ask_storage(to_storage::TakeOffer{envelope});
  }
}

void ChainMember::inherit(const Legacy& legacy) {
  for (const Grant& grant : legacy.grants.all()) {
    if (grant.arc.overlaps(range_.arc)) {
      grants_.add(grant);
    }
  }
  // After a break in its membership, what it had in flight may never have been committed.
  const bool unbroken = is_to_serve() ? !birth_.revived : legacy.replica.since == replica_.since;
  if (!unbroken) {
    return;
  }
  window_.inherit(legacy.in_flight, range_.arc, birth_.floor);
  receipts_.merge(legacy.receipts);
  reader_.proven = reader_.proven && legacy.proven;
  if (!is_to_serve()) {
    join_.resume(legacy.left_to_copy.within(range_.arc), legacy.is_copy_durable);
  } else if (legacy.replica.phase != Replica::Phase::serving) {
    const bool last = range_.serving().back() == node_.id;
    node_.reached(is_head() ? Branch::joined_as_head
                  : last    ? Branch::joined_as_tail
                            : Branch::joined_as_middle);
  }
  if (legacy.arc != range_.arc) {
    node_.reached(legacy.arc.contains(range_.arc) ? Branch::range_split : Branch::ranges_merged);
  }
}

void ChainMember::become_precopying() {
  phase_ = PreCopying{};
  copier_.start();
  join_.start();
}

void ChainMember::become_fenced() {
  std::vector<NodeId> others = is_head() ? range_.chain() : std::vector<NodeId>();
  std::erase(others, node_.id);
  phase_ = Fenced{std::move(others)};
  pass_fence();
}

void ChainMember::pass_fence() {
  if (!is<Fenced>()) {
    return;
  }
  const store::Instant now = node_.now();
  if (const auto until = grants_.fence(range_.version, now)) {
    node_.reached(Branch::lease_waited_out);
    return out_.remind(*until - now, to_member::FenceEnded{});
  }
  if (is_head()) {
    become_gathering();
  } else {
    become_reported();
  }
}

void ChainMember::become_gathering() {
  phase_ = Gathering{std::move(std::get<Fenced>(phase_).unreported)};
  start_chain_if_gathered();
}

void ChainMember::become_reported() {
  PacketBuilder builder;
  auto report = builder.range(range_.ref()).initReport();
  window_.encode(report);
  receipts_.encode(report);
  const Packet packet = builder.finish();
  // Its answer is as large, so a report that is sent at every tick would only get in its own way.
  phase_ = Reported{node_.now() + Limits::transfer_time(packet.bytes().size())};
  out_.send(range_.replicas.front().node, packet);
}

void ChainMember::on_report(const Envelope& envelope) {
  auto* unreported = is<Fenced>()      ? &std::get<Fenced>(phase_).unreported
                     : is<Gathering>() ? &std::get<Gathering>(phase_).unreported
                                       : nullptr;
  if (unreported != nullptr && std::erase(*unreported, envelope.from) != 0) {
    window_.inherit(envelope.packet, range_.arc, birth_.floor);
    receipts_.merge(envelope.packet.message().getRange().getReport());
    start_chain_if_gathered();
  }
}

void ChainMember::start_chain_if_gathered() {
  if (!is<Gathering>() || !std::get<Gathering>(phase_).unreported.empty()) {
    return;
  }
  FAWN_CHECK(is_head() && is_to_serve());
  if (window_.has_writes()) {
    node_.reached(Branch::writes_resent_after_splice);
  }
  receipts_.prune(range_.version);
  PacketBuilder builder;
  auto update = builder.range(range_.ref()).initUpdate();
  update.setSequence(raw(Sequence::first));
  update.setTrail(birth_.trail);
  auto inheritance = update.initInheritance();
  window_.encode(inheritance);
  receipts_.encode(inheritance);
  apply(builder.finish());
  order_writes();
}

void ChainMember::become_flushing_or_serving() {
  FAWN_CHECK((is<Gathering>() || is<Reported>()) && window_.applied() == Sequence::first);
  if (is_to_serve()) {
    phase_ = Serving{};
  } else {
    phase_ = Flushing{};
  }
  // Otherwise the store may show writes that are not durable yet, until update 1 commits.
  if (reader_.proven) {
    reader_.start();
  }
  copier_.start();
  join_.start();
}

void ChainMember::become_retired(const to_member::Retire& retire) {
  phase_ = Retired{};
  PacketBuilder builder;
  window_.encode(builder.range(range_.ref()).initReport());
  out_.bequeath(retire, std::make_shared<const Legacy>(
                            Legacy{range_.arc, replica_, builder.finish(), std::move(receipts_),
                                   grants_, reader_.proven, join_.left(), join_.is_complete()}));
}

void ChainMember::grant_lease(NodeId to, schema::RangeMessage::LeaseRequest::Reader request) {
  grants_.add(
      {to, request.getHolder(), range_.arc, range_.version, node_.now() + node_.settings.lease});
  out_.send(to, lease_grant_packet(range_.ref(), request.getAskedAt(), request.getHolder(), false));
}

void ChainMember::heal(Position position, const std::string& key) {
  if (is_to_serve() && copier_.queued() < heals_queued_max && !copier_.is_healing(position)) {
    node_.warn(fmt::format("the record at ring position {:016x} is damaged", position));
    copier_.add({Copier::Mode::heal, {position, position}, {}, key});
  }
}

void ChainMember::check(to_member::Check& check) {
  const auto total = std::make_shared<Findings>();
  for (const Position position : check.damaged) {
    copier_.add({Copier::Mode::heal, {position, position}, [total](const Findings& found) {
                   total->healed += found.healed;
                 }});
  }
  copier_.add({Copier::Mode::verify, range_.arc,
               [total, done = std::move(check.done)](const Findings& found) {
                 done({found.records, found.differences, total->healed});
               }});
}

void ChainMember::on_tick() {
  ticking_ = false;
  if (const auto* reported = std::get_if<Reported>(&phase_)) {
    if (node_.now() >= reported->again_at) {
      become_reported();
    }
    out_.doubt(range_.replicas.front().node);
  } else if (const auto* gathering = std::get_if<Gathering>(&phase_)) {
    std::ranges::for_each(gathering->unreported, [this](NodeId member) { out_.doubt(member); });
  } else if (running() != nullptr) {
    probe_if_stuck();
    claims_.on_tick();
  }
  if (head_ && head_->running_out()) {
    out_.tell_managers(command::Renew{range_.arc.last, range_.version});
  }
  reader_.on_tick();
  copier_.on_tick();
  join_.on_tick();
}

/// An idle member has no timer.
void ChainMember::keep_ticking() {
  const bool busy = is<Gathering>() || is<Reported>() || window_.has_updates() ||
                    claims_.must_probe() || claims_.is_waiting() || reader_.waiting() ||
                    copier_.active() || join_.active();
  if (busy && !is<Retired>() && !std::exchange(ticking_, true)) {
    if (Running* chain = running()) {
      chain->committed_at_tick = window_.committed();
    }
    out_.remind(node_.settings.heartbeat, Tick{});
  }
}

}  // namespace fawn::actors
