#include "actors/frontend/retries.hpp"

namespace fawn::actors {
namespace {

constexpr unsigned quick_retries = 8;

Next retry(Ticket& ticket, std::string_view cause) {
  const bool quick = ticket.retries < quick_retries;
  ticket.retries += quick ? 1 : 0;
  return put_off(ticket, quick ? Next::soon : Next::on_change, cause);
}

bool may_have_written(const Ticket& ticket) {
  return ticket.maybe_applied && ticket.operation().kind != Operation::Kind::get;
}

}  // namespace

Next put_off(Ticket& ticket, Next until, std::string_view cause) {
  ticket.call->outcome.value = cause;
  return until;
}

Next fail(Ticket& ticket, std::string_view cause) {
  using Status = Outcome::Status;
  ticket.call->outcome = {may_have_written(ticket) ? Status::unknown : Status::failed,
                          std::string(cause)};
  return Next::finish;
}

Next hand_back(Ticket& ticket) {
  ticket.disposition = Disposition::RETRY;
  return Next::finish;
}

Next after_receipt(Ticket& ticket, Receipt receipt) {
  ticket.maybe_applied |= receipt.maybe_applied;
  if (receipt.disposition == Disposition::ALONE) {
    ticket.alone = true;
    return Next::now;
  }
  const bool forgotten = receipt.disposition == Disposition::FORGOTTEN;
  if (receipt.disposition == Disposition::DONE || (forgotten && !ticket.numbered)) {
    ticket.call->outcome = std::move(receipt.outcome);
    ticket.disposition = receipt.disposition;
    return Next::finish;
  }
  if (!forgotten) {
    return retry(ticket, receipt.outcome.value);
  }
  if (may_have_written(ticket)) {
    return fail(ticket, "the key's whole chain restarted during the request");
  }
  ticket.maybe_applied = false;
  return Next::now;
}

bool lacks_room(const Receipt& receipt) {
  return receipt.disposition == Disposition::DONE &&
         receipt.outcome.status == Outcome::Status::failed &&
         receipt.outcome.value.starts_with(out_of_space_cause);
}

Next wait_for_eviction(Ticket& ticket, const Receipt& receipt) {
  // The chain will answer every attempt so far with this refusal, so the next takes a new identity.
  ticket.maybe_applied = false;
  return put_off(ticket, Next::on_change, receipt.outcome.value);
}

Next after_refusal(Ticket& ticket, schema::Refusal::Reason reason) {
  using Reason = schema::Refusal::Reason;
  return reason == Reason::BELOW_QUORUM
             ? put_off(ticket, Next::on_change, below_quorum_cause)
             : retry(ticket, reason == Reason::BUSY ? overloaded_cause : changing_cause);
}

Next after_silence(Ticket& ticket, std::string_view cause) {
  ticket.maybe_applied |= ticket.for_head;
  return put_off(ticket, Next::now, cause);
}

Next after_unreadable(Ticket& ticket, std::size_t place, std::size_t members, bool damaged) {
  ticket.unreadable_at |= 1 << place;
  ticket.alone = true;
  if (ticket.unreadable_at + 1 < 1 << members) {
    return Next::now;
  }
  return fail(ticket, damaged ? "the key's record is damaged, and no serving replica can read it"
                              : "no serving replica can read the key from its disk");
}

Next after_deadline(Ticket& ticket) {
  const std::string cause = ticket.call->outcome.value;
  return ticket.forwarded ? hand_back(ticket)
                          : fail(ticket, cause.empty() ? "the request timed out" : cause);
}

}  // namespace fawn::actors
