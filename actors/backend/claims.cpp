#include "actors/backend/claims.hpp"

#include <algorithm>

#include "store/check.hpp"

namespace fawn::actors {
namespace {

Packet claim_packet(const Range& range, const Claim& claim) {
  PacketBuilder builder;
  auto out = builder.range(range.ref()).initClaim();
  out.setSequence(raw(claim.sequence));
  out.setPuts(claim.puts);
  out.setErases(claim.erases);
  out.setFirstPut(claim.first_put);
  out.setRoom(claim.room);
  out.setFullest(claim.fullest);
  return builder.finish();
}

}  // namespace

Claims::Claims(const MemberPart& given, NodeId successor)
    : MemberPart(given), successor_(successor), downstream_tight_(successor != NodeId::none) {}

bool Claims::on_acknowledgement(schema::RangeMessage::Acknowledgement::Reader acknowledgement) {
  const std::pair before(downstream_tight_, downstream_full_);
  downstream_tight_ = acknowledgement.getTight();
  downstream_full_ = acknowledgement.getFull();
  return before != std::pair(downstream_tight_, downstream_full_);
}

void Claims::on_claim(schema::RangeMessage::Claim::Reader claim, Sequence committed) {
  Claim decoded{Sequence{claim.getSequence()}, claim.getPuts(), claim.getErases(),
                claim.getFirstPut(),           claim.getRoom(), claim.getFullest()};
  if (range_.replicas.front().node != node_.id) {
    if (decoded.sequence > committed) {
      promise_and_pass_on(std::move(decoded));
    }
  } else if (is_waiting() && decoded.sequence == asked_->sequence) {
    answer_ = std::move(decoded);
  }
}

void Claims::promise_and_pass_on(Claim claim) {
  DiskRoom& room = gauges_.room;
  const auto [entry, is_new] = promised_.try_emplace(claim.sequence);
  Promised& promised = entry->second;
  if (is_new) {
    promised.erases = std::min(claim.erases, room.unpromised().erases);
    promised.puts = std::min(claim.puts, room.promisable_puts(claim.first_put));
    promised.promise.emplace(room, promised.puts + promised.erases);
  }
  claim.puts = std::min(claim.puts, promised.puts);
  claim.erases = std::min(claim.erases, promised.erases);
  room.note_shortage(claim.first_put, node_.now());
  if (room.for_puts() < claim.room) {
    claim.room = room.for_puts();
    claim.fullest = node_.name;
  }
  const NodeId head = range_.replicas.front().node;
  if (successor_ == NodeId::none && head == node_.id) {
    answer_ = std::move(claim);
  } else {
    out_.send(successor_ != NodeId::none ? successor_ : head, claim_packet(range_, claim));
  }
}

void Claims::on_committed(Sequence through) {
  if (!promised_.empty()) {
    promised_.erase(promised_.begin(), promised_.upper_bound(through));
  }
}

Ration Claims::take_ration() {
  FAWN_CHECK(!is_waiting());
  if (answer_) {
    asked_.reset();
    return Ration::granted(*std::exchange(answer_, std::nullopt));
  }
  if (node_.release == 0) {
    return is_full() ? Ration::without_puts() : Ration::ample(UINT64_MAX);
  }
  return is_tight() ? Ration::unclaimed() : Ration::ample(node_.limits.window_bytes);
}

void Claims::claim(Claim claim) {
  FAWN_CHECK(!asked_ && !promised_.contains(claim.sequence));
  node_.reached(Branch::room_claimed);
  asked_ = claim;
  asked_this_tick_ = true;
  promise_and_pass_on(std::move(claim));
}

void Claims::on_tick() {
  if (is_waiting() && !std::exchange(asked_this_tick_, false)) {
    promise_and_pass_on(*asked_);
    for (const NodeId member : range_.chain()) {
      if (member != node_.id) {
        out_.doubt(member);
      }
    }
  }
}

}  // namespace fawn::actors
