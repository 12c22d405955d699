// Chain replication. Updates go down the chain at once, so the members' syncs overlap. Word that
// they are stored follows them; the tail then commits, answers the owner, and acknowledges upwards.

#include "actors/backend/chain_member.hpp"

namespace fawn::actors {

void ChainMember::on_writes(const Envelope& envelope) {
  using Reason = schema::Refusal::Reason;
  const std::uint64_t batch = envelope.packet.message().getRange().getWrites().getBatch();
  if (!head_ || envelope.from != range_.owner) {
    return out_.send(envelope.from, refusal_packet(batch, Reason::STALE));
  }
  if (!range_.writable) {
    return out_.send(envelope.from, refusal_packet(batch, Reason::BELOW_QUORUM));
  }
  if (!head_->enqueue(envelope.packet)) {
    node_.reached(Branch::head_pushed_back);
    return out_.send(envelope.from, refusal_packet(batch, Reason::BUSY));
  }
  order_writes();
}

void ChainMember::order_writes() {
  while (running() != nullptr && head_ && head_->has_work() && !claims_.is_waiting() &&
         window_.bytes() < node_.limits.window_bytes) {
    if (auto load = head_->begin()) {
      out_.ask_storage(std::move(*load));
    } else {
      decide_update({});
    }
  }
}

void ChainMember::decide_update(const std::vector<Loaded>& items) {
  std::visit(Match{[this](const Packet& update) { apply(update); },
                   [this](Claim claim) { claims_.claim(std::move(claim)); }},
             head_->decide(items, next(window_.applied()), claims_.take_ration()));
}

void ChainMember::on_loaded(const std::vector<Loaded>& items) {
  decide_update(items);
  order_writes();
}

void ChainMember::on_claim(const Envelope& envelope) {
  if (replica_.in_chain()) {
    claims_.on_claim(envelope.packet.message().getRange().getClaim(), window_.committed());
    order_writes();
  }
}

/// One that was applied before, or that follows a gap, is dropped: the next probe sorts it out.
void ChainMember::on_update(const Packet& update) {
  const bool ready = is<Reported>() || running() != nullptr;
  if (ready &&
      update.message().getRange().getUpdate().getSequence() == raw(next(window_.applied()))) {
    apply(update);
  }
}

void ChainMember::apply(const Packet& packet) {
  const auto update = packet.message().getRange().getUpdate();
  const bool first = running() == nullptr;
  // The first is stored even if it is empty, to make sure of whatever older versions wrote.
  const bool needs_storing = first || update.getRecords().size() != 0;
  if (!is_tail()) {
    out_.send(successor_, packet);
  }
  window_.push(packet, needs_storing);
  // A member learns of a commit before the head does, so the head's limit holds for all of them.
  node_.observer.on_queue("updates in flight", window_.bytes(),
                          node_.limits.window_bytes + packet.bytes().size());
  if (needs_storing) {
    out_.ask_storage(to_storage::Append{packet, first && is_complete(), window_.committed()});
  }
  copier_.on_update(packet);
  join_.on_update(packet);
  for (const auto receipt : update.getReceipts()) {
    if (!is_head() && receipt.getDisposition() == Disposition::DONE) {
      receipts_.record(decode(receipt.getIdentity()), decode(receipt).outcome);
    }
  }
  if (first) {
    receipts_ = {node_.limits, node_.observer};
    receipts_.merge(update.getInheritance());
    become_flushing_or_serving();
  }
  advance();
}

void ChainMember::on_stored(Sequence sequence) {
  window_.mark_stored(sequence);
  advance();
  order_writes();
}

void ChainMember::on_progress(schema::RangeMessage::Progress::Reader progress) {
  upstream_stored_ = std::max(upstream_stored_, Sequence{progress.getStored()});
  advance();
  if (progress.getProbe()) {
    acknowledge(Sequence{progress.getSent()} > window_.applied());
  }
}

void ChainMember::advance() {
  const Sequence stored =
      is_head() ? window_.stored() : std::min(window_.stored(), upstream_stored_);
  if (is_tail()) {
    commit(stored);
  } else if (Running* chain = running(); chain != nullptr && stored > chain->announced_stored) {
    chain->announced_stored = stored;
    send_progress(false);
  }
}

void ChainMember::on_acknowledgement(
    schema::RangeMessage::Acknowledgement::Reader acknowledgement) {
  const bool is_news = claims_.on_acknowledgement(acknowledgement);
  commit(std::min(Sequence{acknowledgement.getCommitted()}, window_.stored()));
  if (is_news) {
    acknowledge(false);
  }
  if (acknowledgement.getResend() && !std::exchange(running()->resent_this_tick, true)) {
    node_.reached(Branch::writes_resent_after_loss);
    const Sequence received{acknowledgement.getReceived()};
    for (Sequence lost = next(std::max(received, window_.committed())); lost <= window_.applied();
         lost = next(lost)) {
      out_.send(successor_, window_.at(lost));
    }
  }
  order_writes();
}

void ChainMember::commit(Sequence through) {
  if (through <= window_.committed()) {
    return;
  }
  const bool first = window_.committed() == Sequence::none;
  while (window_.committed() < through) {
    const Packet update = window_.commit_next();
    if (is_tail()) {
      answer_owner(update);
    }
  }
  if (first) {
    reader_.proven = reader_.proven || (range_.writable && is<Serving>());
    reader_.start();
  }
  claims_.on_committed(through);
  reader_.on_committed();
  acknowledge(false);
}

void ChainMember::answer_owner(const Packet& packet) {
  const auto update = packet.message().getRange().getUpdate();
  if (update.hasInheritance()) {
    return;  // The owner asks again for what it had in flight, and gets the receipts then.
  }
  PacketBuilder builder(update.getReceipts().size() * receipt_bytes);
  auto message = builder.message().initReceipts();
  message.setBatch(update.getBatch());
  message.setReceipts(update.getReceipts());
  out_.send(range_.owner, builder.finish());
}

void ChainMember::send_progress(bool probe) {
  PacketBuilder builder;
  auto progress = builder.range(range_.ref()).initProgress();
  progress.setSent(raw(window_.applied()));
  progress.setStored(raw(running()->announced_stored));
  progress.setProbe(probe);
  out_.send(successor_, builder.finish());
}

void ChainMember::acknowledge(bool resend) {
  if (is_head()) {
    return;
  }
  PacketBuilder builder;
  auto acknowledgement = builder.range(range_.ref()).initAcknowledgement();
  acknowledgement.setCommitted(raw(window_.committed()));
  acknowledgement.setReceived(raw(window_.applied()));
  acknowledgement.setResend(resend);
  acknowledgement.setFull(claims_.is_full());
  acknowledgement.setTight(claims_.is_tight());
  out_.send(predecessor_, builder.finish());
}

void ChainMember::probe_if_stuck() {
  running()->resent_this_tick = false;
  const bool stuck = window_.has_updates() && window_.committed() == running()->committed_at_tick;
  if (!is_tail() && (stuck || claims_.must_probe())) {
    send_progress(true);
    out_.doubt(successor_);
  }
}

}  // namespace fawn::actors
