#include "actors/frontend/ledger.hpp"

#include <fmt/core.h>

#include "actors/frontend/retries.hpp"

namespace fawn::actors {
namespace {

std::optional<std::string> objection(const Operation& operation, std::size_t value_bytes_max) {
  if (operation.kind > Operation::last_kind) {
    return "this release does not know the operation";
  }
  if (operation.key.empty() || operation.key.size() > store::key_bytes_max) {
    return fmt::format("a key must be from 1 to {} bytes, and this one has {}",
                       store::key_bytes_max, operation.key.size());
  }
  if (operation.value.size() > value_bytes_max) {
    return fmt::format("the value has {} bytes, and the limit is {}", operation.value.size(),
                       value_bytes_max);
  }
  return std::nullopt;
}

}  // namespace

Ticket& Ledger::open(Call& call, Position position, unsigned shard, bool is_forwarded) {
  if (free_.empty()) {
    free_.push_back(&tickets_.emplace_back());
  }
  Ticket& ticket = *free_.back();
  free_.pop_back();
  const Operation& operation = call.operation;
  // In place: a ticket that is built on the stack and then copied stalls the processor.
  new (&ticket) Ticket{.call = &call, .position = position, .opened = now_};
  ticket.shard = static_cast<std::uint8_t>(shard);
  ticket.forwarded = is_forwarded;
  ticket.charged_bytes = static_cast<std::uint32_t>(operation.key.size() + operation.value.size());
  ticket.for_head = operation.kind != Operation::Kind::get;
  call.outcome.value.clear();
  ++all_.calls;
  all_.bytes += ticket.charged_bytes;
  if (ticket.forwarded) {
    ++forwarded_.calls;
    forwarded_.bytes += ticket.charged_bytes;
  }
  return ticket;
}

Tickets Ledger::admit(const Envelope& envelope) {
  using Reason = schema::Refusal::Reason;
  const auto calls = envelope.packet.message().getCalls();
  const auto operations = calls.getOperations();
  // Local connections stop at the limit, so guests have as much again to themselves. Forwarded
  // calls count alone, or two front-ends that are full of calls for each other would never move.
  const Load& held = calls.getForwarded() ? forwarded_ : all_;
  const bool busy =
      held.calls >= 2 * node_.limits.calls || held.bytes >= 2 * node_.limits.call_bytes;
  const bool too_many = operations.size() > client_batch_calls_max;
  if (too_many || busy || operations.size() == 0) {
    node_.send(envelope.from, busy && !too_many ? refusal_packet(calls.getBatch(), Reason::BUSY)
                                                : failure_receipts(calls, {}));
    return {};
  }
  std::vector<Identity> identities;
  for (const auto operation : operations) {
    identities.push_back(calls.getForwarded() ? decode(operation.getIdentity()) : Identity{});
  }
  const std::size_t earlier_bytes = held.bytes;
  Guest& guest = guests_.admit(envelope.from, calls);
  const std::size_t limit =
      guest.forwarded ? store::value_bytes_max : node_.options.value_bytes_max;
  Tickets admitted;
  admitted.reserve(guest.calls.size());
  for (std::size_t i = 0; i < guest.calls.size(); ++i) {
    Call& call = guest.calls[i];
    Ticket& ticket =
        open(call, store::position_of(call.operation.key), node_.shard, guest.forwarded);
    ticket.guest = &guest;
    ticket.identity = identities[i];
    if (const auto cause = objection(ticket.operation(), limit)) {
      fail(ticket, *cause);
      finish(ticket);
    } else {
      admitted.push_back(&ticket);
    }
  }
  node_.observer.on_queue("calls at a front-end", held.bytes,
                          2 * node_.limits.call_bytes + held.bytes - earlier_bytes);
  return admitted;
}

const Identity& Ledger::identify(Ticket& ticket) {
  Identity& identity = ticket.identity;
  // A chain that is short of room forgets the lowest numbers, so a write that it is sure not to
  // have applied takes a new one.
  if (ticket.numbered && !ticket.maybe_applied) {
    numbers_.close(identity.number);
    identity.origin = 0;
  }
  if (identity.origin == 0) {
    identity = {origin_, numbers_.open()};
    ticket.numbered = true;
  }
  if (ticket.numbered) {
    identity.settled = numbers_.lowest_open();
    identity.birth = ticket.maybe_applied ? identity.birth : epoch_;
  }
  return identity;
}

void Ledger::finish(Ticket& ticket) {
  // Whatever still pointed to the ticket would now point to another call's.
  FAWN_CHECK(ticket.call != nullptr);
  FAWN_CHECK(all_.calls != 0 && ticket.charged_bytes <= all_.bytes);
  if (ticket.numbered) {
    numbers_.close(ticket.identity.number);
  }
  --all_.calls;
  all_.bytes -= ticket.charged_bytes;
  free_.push_back(&ticket);
  Call& call = *std::exchange(ticket.call, nullptr);
  if (ticket.forwarded) {
    --forwarded_.calls;
    forwarded_.bytes -= ticket.charged_bytes;
  } else if (!ticket.evicts) {
    count(call, ticket.opened);
  }
  if (ticket.guest != nullptr) {
    guests_.answer(*ticket.guest, call, ticket.disposition, ticket.maybe_applied);
  } else if (ticket.origin != nullptr) {
    passes_.to(ticket.shard)
        .returned.push_back({ticket.origin, ticket.disposition, ticket.maybe_applied});
  } else if (ticket.shard != node_.shard) {
    passes_.to(ticket.shard).answered.push_back(&call);
  } else {
    call.caller->on_answer(call);
  }
}

inline void Ledger::count(const Call& call, store::Instant opened) {
  const Outcome::Status status = call.outcome.status;
  if (status == Outcome::Status::deferred) {
    return;  // It is asked again.
  }
  counts_.operations.add(call.operation.kind, status);
  Traffic& traffic = counts_.traffic;
  (call.operation.kind == Operation::Kind::get ? traffic.gets : traffic.writes).add(now_ - opened);
  if (status == Outcome::Status::failed || status == Outcome::Status::unknown) {
    ++traffic.errors;
    node_.observer.on_refusal(node_.name, "refused a request: " + call.outcome.value);
  }
}

void Ledger::answer_guests() {
  guests_.send_answers();
  FAWN_CHECK(all_.calls + free_.size() == tickets_.size());
  FAWN_CHECK(all_.calls != 0 || (all_.bytes == 0 && numbers_.none_open()));
}

}  // namespace fawn::actors
