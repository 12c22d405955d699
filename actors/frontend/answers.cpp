// From the answers of members and other front-ends to outcomes.

#include <algorithm>

#include "actors/frontend/frontend.hpp"
#include "actors/item/evaluate.hpp"

namespace fawn::actors {
namespace {

using AnswerStatus = schema::Answers::Answer::Status;
using FoundStatus = store::Found::Status;

}  // namespace

void Frontend::on_packet(const Envelope& envelope) {
  const auto message = envelope.packet.message();
  switch (message.which()) {
    case schema::Message::CALLS:
      return on_calls(envelope);
    case schema::Message::ANSWERS:
      return on_answers(envelope.from, message.getAnswers());
    case schema::Message::RECEIPTS:
      return on_receipts(message.getReceipts());
    case schema::Message::REFUSAL:
      return on_refusal(message.getRefusal());
    default:
      return scanner_.on_packet(envelope);
  }
}

Ticket* Frontend::claim(Batch& batch, std::size_t index) {
  Ticket* ticket =
      index < batch.tickets.size() ? std::exchange(batch.tickets[index], nullptr) : nullptr;
  if (ticket != nullptr) {
    FAWN_CHECK(batch.unanswered != 0 && *batch.peer_calls != 0);
    --batch.unanswered;
    --*batch.peer_calls;
  }
  return ticket;
}

void Frontend::on_answers(NodeId from, schema::Answers::Reader answers) {
  const auto place = batches_.find(answers.getBatch());
  if (place == batches_.end() || place->second.kind != Batch::Kind::gets ||
      place->second.peer != from) {
    return;
  }
  Batch& batch = place->second;
  for (const auto answer : answers.getAnswers()) {
    prefetch_ahead(batch.tickets, answer.getIndex());
    if (Ticket* ticket = claim(batch, answer.getIndex())) {
      on_answer(*ticket, batch, answer);
    }
  }
  if (batch.unanswered == 0) {
    close_batch(place);
  }
}

void Frontend::on_answer(Ticket& ticket, const Batch& batch,
                         schema::Answers::Answer::Reader answer) {
  const AnswerStatus status = answer.getStatus();
  if (status == AnswerStatus::HIT || status == AnswerStatus::MISS) {
    const store::Found found{static_cast<FoundStatus>(status), ticket.operation().key,
                             view_of(answer.getValue()), decode(answer.getAttributes())};
    if (activity(ticket.position).filler == &ticket) {
      FAWN_CHECK(activity(ticket.position).writes == 0);
      cache_.insert(ticket.position, found.key, batch.range.version, found);
    }
    Ticket* folded = std::exchange(ticket.folded, nullptr);
    detach(ticket);
    conclude_get(ticket, found);
    while (folded != nullptr) {
      conclude_get(*std::exchange(folded, std::exchange(folded->folded, nullptr)), found);
    }
    return;
  }
  detach(ticket);
  if (status == AnswerStatus::TOO_LARGE) {
    return refetch_if_cut_short(ticket, batch) ? void()
                                               : conclude_get(ticket, {FoundStatus::too_large});
  }
  if (status == AnswerStatus::BELOW_QUORUM) {
    return wait_for_change(ticket, below_quorum_cause);
  }
  const std::vector<NodeId>& serving = find_owned(batch.range)->serving;
  ticket.unreadable_at |= 1 << (std::ranges::find(serving, batch.peer) - serving.begin());
  ticket.alone = true;
  if (ticket.unreadable_at + 1 < 1 << serving.size()) {
    enqueue(ticket);
  } else {
    fail(ticket, status == AnswerStatus::DAMAGED
                     ? "the key's record is damaged, and no serving replica can read it"
                     : "no serving replica can read the key from its disk");
  }
}

/// For a value that was too long. False if the limit that it passed is the caller's own.
bool Frontend::refetch_if_cut_short(Ticket& ticket, const Batch& batch) {
  if (ticket.for_head || ticket.operation().value_bytes_limit <= batch.allowance.value_bytes) {
    return false;
  }
  node_.reached(Branch::large_answer_refetched);
  ticket.alone = true;
  enqueue(ticket);
  return true;
}

void Frontend::conclude_get(Ticket& ticket, const store::Found& found) {
  Outcome& outcome = ticket.call->outcome;
  const Operation& operation = ticket.operation();
  const bool hit = found.status == FoundStatus::hit;
  if (hit && needs_head(operation.options, found.attributes, wall_ms_)) {
    ticket.for_head = true;
    return enqueue(ticket);
  }
  if (hit && found.value.size() <= operation.value_bytes_limit) {
    outcome.status = Outcome::Status::ok;
    outcome.value.assign(found.value);
    describe(found.attributes, outcome);
  } else {
    describe({}, outcome);
    outcome.status =
        found.status == FoundStatus::miss ? Outcome::Status::not_found : Outcome::Status::deferred;
    outcome.value.clear();
  }
  finish(ticket);
}

void Frontend::on_receipts(schema::Receipts::Reader receipts) {
  const auto place = batches_.find(receipts.getBatch());
  if (place == batches_.end() || place->second.kind == Batch::Kind::gets) {
    return;
  }
  Batch& batch = place->second;
  // A head takes batches in order, so every earlier one is now committed or lost for good.
  if (Owned* owned = find_owned(batch.range); owned && owned->unresolved_batch < place->first) {
    owned->unresolved_batch = 0;
  }
  for (const auto receipt : receipts.getReceipts()) {
    Receipt decoded = decode(receipt);
    if (Ticket* ticket = claim(batch, receipt.getIndex())) {
      detach(*ticket);
      const bool deferred = decoded.outcome.status == Outcome::Status::deferred;
      if (!deferred || !refetch_if_cut_short(*ticket, batch)) {
        on_receipt(*ticket, std::move(decoded));
      }
    }
  }
  if (batch.unanswered == 0) {
    close_batch(place);
  }
}

void Frontend::on_receipt(Ticket& ticket, Receipt receipt) {
  ticket.maybe_applied |= receipt.maybe_applied;
  if (receipt.disposition == Disposition::ALONE) {
    ticket.alone = true;
    return enqueue(ticket);
  }
  const bool forgotten = receipt.disposition == Disposition::FORGOTTEN;
  if (receipt.disposition == Disposition::DONE || (forgotten && !ticket.numbered)) {
    ticket.call->outcome = std::move(receipt.outcome);
    return finish(ticket, receipt.disposition);
  }
  if (!forgotten) {
    return retry(ticket, receipt.outcome.value);
  }
  epoch_ = std::max(epoch_, Epoch{receipt.outcome.cas});
  if (ticket.maybe_applied && ticket.operation().kind != Operation::Kind::get) {
    node_.reached(Branch::retry_forgotten);
    return fail(ticket, "the key's whole chain restarted during the request");
  }
  ticket.maybe_applied = false;
  enqueue(ticket);
}

void Frontend::on_refusal(schema::Refusal::Reader refusal) {
  const auto place = batches_.find(refusal.getBatch());
  if (place == batches_.end()) {
    return;
  }
  for (std::size_t i = 0; i < place->second.tickets.size(); ++i) {
    Ticket* ticket = claim(place->second, i);
    if (ticket == nullptr) {
      continue;
    }
    detach(*ticket);
    if (refusal.getReason() == schema::Refusal::Reason::BELOW_QUORUM) {
      wait_for_change(*ticket, below_quorum_cause);
    } else {
      retry(*ticket, refusal.getReason() == schema::Refusal::Reason::BUSY
                         ? overloaded_cause
                         : "the key's chain is being changed");
    }
  }
  // Tickets that were woken now would be refused too.
  Tickets held_back = std::exchange(held_back_, {});
  close_batch(place);
  held_back_ = std::move(held_back);
}

}  // namespace fawn::actors
