// A member's life from one version of its range to the next. replication.cpp has the rest.

#include "actors/backend/chain_member.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "actors/wire/cluster.hpp"
#include "store/check.hpp"

namespace fawn::actors {
namespace {

constexpr std::size_t heals_queued_max = 64;

std::optional<Arc> common_part(const std::optional<Arc>& a, const Arc& b) {
  if (!a || !a->overlaps(b)) {
    return std::nullopt;
  }
  return Arc{std::max(a->first, b.first), std::min(a->last, b.last)};
}

/// The member `steps` places down the chain from `node`, if there is one.
NodeId neighbour_in(const Range& range, NodeId node, std::ptrdiff_t steps) {
  const std::vector<NodeId> chain = range.chain();
  const std::ptrdiff_t place = std::ranges::find(chain, node) - chain.begin();
  const auto is_place = [&](std::ptrdiff_t i) { return i >= 0 && i < std::ssize(chain); };
  return is_place(place) && is_place(place + steps) ? chain[place + steps] : NodeId::none;
}

}  // namespace

ChainMember::ChainMember(NodeContext& node, Birth birth)
    : node_(node),
      range_(std::move(birth.range)),
      replica_(*range_.find(node.id)),
      revived_(birth.revived),
      floor_(birth.floor),
      predecessor_(neighbour_in(range_, node.id, -1)),
      successor_(neighbour_in(range_, node.id, 1)),
      storage_{std::move(birth.storage), {range_.arc.last, range_.version}, self},
      vid_(std::move(birth.vid)),
      forerunners_left_(birth.forerunners),
      reader_(node, range_, window_, storage_),
      copier_(node, range_, window_, storage_) {
  if (replica_.in_chain() && is_head()) {
    head_.emplace(node, range_, window_, receipts_);
    unreported_ = range_.chain();
  }
  if (!is_serving()) {
    left_to_copy_ = range_.arc;
  }
  // To serve, a member needs a past or a revival, unless the cluster is new. A new one answers no
  // read before it can take writes: it may be a wiped founder that has missed its old cluster.
  reader_.proven = is_serving() && !revived_ && (forerunners_left_ != 0 || range_.writable);
  FAWN_CHECK(!is_serving() || replica_.since == Epoch::none);
  FAWN_CHECK(range_.donors.empty() || !range_.writable);
  receipts_.raise_horizon(range_.revived);
  if (revived_) {
    node_.reached(Branch::chain_revived);
    grants_.add({.arc = range_.arc, .until = node.now() + node.settings.lease});
  }
}

void ChainMember::receive(MemberMessage& message) {
  if (state_ != State::inheriting) {
    dispatch(message);
  } else if (const auto* inheritance = std::get_if<to_member::Inherit>(&message)) {
    inherit(*inheritance->legacy);
    --forerunners_left_;
  } else {
    early_.push_back(std::move(message));
  }
  if (state_ == State::inheriting && forerunners_left_ == 0) {
    begin();
    for (MemberMessage& waiting : std::exchange(early_, {})) {
      if (!self->stopped()) {
        dispatch(waiting);
      }
    }
  }
  keep_ticking();
}

void ChainMember::dispatch(MemberMessage& message) {
  using namespace to_member;
  std::visit(
      Match{[&](const Envelope& envelope) { on_packet(envelope); }, [&](const Tick&) { on_tick(); },
            [&](const Begin&) {}, [&](const Inherit&) {}, [&](const Retire& m) { retire(m); },
            [&](const Copy&) { join(); }, [&](Check& m) { check(m); },
            [&](const FenceEnded&) { pass_fence(); },
            [&](const Resume& m) { copier_.on_resume(m.step); },
            [&](const Stored& m) { on_stored(m.sequence); },
            [&](const ItemsLoaded& m) { on_loaded(m.items); },
            [&](const Damaged& m) { heal(m.position, m.key); },
            [&](const CopyAnswer& m) { reader_.send_when_committed(m.to, m.packet); },
            [&](Listed& m) { copier_.on_listed(m); },
            [&](const Installed& m) { copier_.on_installed(m.step); },
            [&](const Offered& m) { copier_.on_offered(m); },
            [&](const RoomChanged&) { state_ == State::running ? acknowledge(false) : void(); }},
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
    return pass_fence();
  }
  using Kind = schema::RangeMessage;
  const auto message = envelope.packet.message().getRange();
  switch (message.which()) {
    case Kind::GETS:
    case Kind::SCAN:
    case Kind::COMPARE:
    case Kind::FETCH:
      return is_serving() ? reader_.on_request(envelope) : void();
    case Kind::WRITES:
      return on_writes(envelope);
    case Kind::UPDATE:
      return envelope.from == predecessor_ ? on_update(envelope.packet) : void();
    case Kind::PROGRESS:
      return envelope.from == predecessor_ ? on_progress(message.getProgress()) : void();
    case Kind::ACKNOWLEDGEMENT:
      return envelope.from == successor_ ? on_acknowledgement(message.getAcknowledgement())
                                         : void();
    case Kind::CLAIM:
      return on_claim(envelope);
    case Kind::REPORT:
      return on_report(envelope);
    case Kind::LEASE_REQUEST:
      return grant_lease(envelope.from, message.getLeaseRequest());
    case Kind::LEASE_GRANT:
      return reader_.on_grant(envelope.from, message.getLeaseGrant());
    case Kind::DIFFERENCES:
      return copier_.on_differences(message.getDifferences(), envelope.packet.bytes().size());
    case Kind::FETCHED:
      return copier_.on_fetched(envelope.packet);
    case Kind::OFFER:
      return on_offer(envelope);
    case Kind::OFFER_TAKEN:
      return copier_.on_offer_taken(message.getOfferTaken());
  }
}

/// What a client may have read must stay, so only a member that has served nothing takes an offer.
void ChainMember::on_offer(const Envelope& envelope) {
  if (state_ == State::running && is_serving() && !reader_.proven &&
      std::ranges::count(range_.donors, envelope.from) != 0) {
    storage_.ask(to_storage::TakeOffer{envelope});
  }
}

void ChainMember::inherit(const Legacy& legacy) {
  for (const Grant& grant : legacy.grants) {
    if (grant.arc.overlaps(range_.arc)) {
      grants_.add(grant);
    }
  }
  // After a break in its membership, what it had in flight may never have been committed.
  const bool unbroken = is_serving() ? !revived_ : legacy.replica.since == replica_.since;
  if (!unbroken) {
    return;
  }
  inherited_.add(legacy.writes, range_.arc, floor_);
  receipts_.merge(legacy.receipts);
  reader_.proven = reader_.proven && legacy.proven;
  reader_.doubtful.insert(legacy.doubtful.begin(), legacy.doubtful.end());
  if (!is_serving()) {
    left_to_copy_ = common_part(legacy.left_to_copy, range_.arc);
    if (left_to_copy_ && left_to_copy_ != range_.arc) {
      node_.reached(Branch::copy_resumed);
    }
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

void ChainMember::begin() {
  FAWN_CHECK(state_ == State::inheriting && !(is_serving() && left_to_copy_));
  if (!is_complete()) {
    storage_.ask(to_storage::HoldStamp{});
  }
  if (replica_.in_chain()) {
    state_ = State::fenced;
    pass_fence();
  } else {
    state_ = State::outside;
    copier_.start();
  }
}

void ChainMember::pass_fence() {
  if (state_ != State::fenced) {
    return;
  }
  const store::Instant now = node_.now();
  if (const auto until = grants_.fence(range_.version, now)) {
    node_.reached(Branch::lease_waited_out);
    return node_.send_after(*until - now, self, to_member::FenceEnded{});
  }
  state_ = State::reported;
  if (is_head()) {
    std::erase(unreported_, node_.id);
    start_chain_if_gathered();
  } else {
    send_report();
  }
}

void ChainMember::send_report() {
  PacketBuilder builder;
  auto report = builder.range(range_.arc.last, range_.version).initReport();
  inherited_.encode(report);
  receipts_.encode(report);
  const Packet packet = builder.finish();
  // Its answer is as large, so a report that is sent at every tick would only get in its own way.
  report_again_at_ = node_.now() + Limits::transfer_time(packet.bytes().size());
  node_.send(range_.replicas.front().node, packet);
}

void ChainMember::on_report(const Envelope& envelope) {
  if (std::erase(unreported_, envelope.from) != 0) {
    const auto report = envelope.packet.message().getRange().getReport();
    inherited_.add(envelope.packet, report.getRecords());
    receipts_.merge(report);
    start_chain_if_gathered();
  }
}

void ChainMember::start_chain_if_gathered() {
  if (!unreported_.empty()) {
    return;
  }
  FAWN_CHECK(is_head() && is_serving() && state_ == State::reported);
  if (inherited_.size() != 0) {
    node_.reached(Branch::writes_resent_after_splice);
  }
  receipts_.prune(range_.version);
  PacketBuilder builder;
  auto update = builder.range(range_.arc.last, range_.version).initUpdate();
  update.setSequence(1);
  auto inheritance = update.initInheritance();
  inherited_.encode(inheritance);
  receipts_.encode(inheritance);
  apply(builder.finish());
  order_writes();
}

void ChainMember::become_running() {
  FAWN_CHECK(state_ == State::reported && window_.applied() == 1);
  state_ = State::running;
  inherited_ = {};
  if (!range_.writable) {
    // Below the quorum these stay in doubt. Every later version gets them from memory, so that a
    // holder that returns does not depend on the only copy on a disk.
    window_.collect(inherited_);
    window_.for_each_key([this](std::string_view key) { reader_.doubtful.emplace(key); });
  }
  // Otherwise the store may show writes that are not durable yet, until update 1 commits.
  if (reader_.proven) {
    reader_.start();
  }
  copier_.start();
}

void ChainMember::retire(const to_member::Retire& retire) {
  reader_.release_lease();
  window_.collect(inherited_);
  const std::optional<Arc> copying = copier_.left_to_join();
  const auto legacy = std::make_shared<const Legacy>(
      Legacy{range_.arc, replica_, std::move(inherited_), std::move(receipts_), grants_.all(),
             reader_.proven, std::move(reader_.doubtful), copying ? copying : left_to_copy_});
  for (const auto& heir : retire.heirs) {
    heir({legacy});
  }
  self->stop();
}

void ChainMember::grant_lease(NodeId to, schema::RangeMessage::LeaseRequest::Reader request) {
  grants_.add(
      {to, request.getHolder(), range_.arc, range_.version, node_.now() + node_.settings.lease});
  node_.send(to,
             lease_grant_packet(storage_.range, request.getAskedAt(), request.getHolder(), false));
}

void ChainMember::join() {
  const auto finished = [this](const Findings& /*findings*/) {
    left_to_copy_.reset();
    vid_->send(to_vid::Copied{storage_.range, range_.arc, replica_.since});
  };
  if (!left_to_copy_) {
    finished({});
  } else if (!copier_.left_to_join()) {
    copier_.add({Copier::Mode::join, *left_to_copy_, finished});
  }
}

void ChainMember::heal(Position position, const std::string& key) {
  if (is_serving() && copier_.queued() < heals_queued_max && !copier_.is_healing(position)) {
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
  if (state_ == State::reported && !is_head()) {
    if (node_.now() >= report_again_at_) {
      send_report();
    }
    node_.doubt(range_.replicas.front().node);
  }
  if (state_ == State::reported) {
    std::ranges::for_each(unreported_, node_.doubt);
  }
  if (state_ == State::running) {
    probe_if_stuck();
    claims_.on_tick();
  }
  if (head_ && head_->running_out()) {
    node_.send_to_managers(request_packet(0, command::Renew{range_.arc.last, range_.version}));
  }
  reader_.on_tick();
  copier_.on_tick();
}

/// An idle member has no timer.
void ChainMember::keep_ticking() {
  const bool busy = state_ == State::reported || !window_.empty() || claims_.must_probe() ||
                    claims_.is_waiting() || reader_.waiting() || copier_.active();
  if (busy && !std::exchange(ticking_, true)) {
    committed_at_tick_ = window_.committed();
    node_.send_after(node_.settings.heartbeat, self, Tick{});
  }
}

}  // namespace fawn::actors
