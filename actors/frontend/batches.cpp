#include "actors/frontend/batches.hpp"

#include "actors/item/options.hpp"

namespace fawn::actors {
namespace {

std::size_t bytes_of(const Ticket& ticket) {
  return operation_bytes + ticket.operation().key.size() + ticket.operation().value.size();
}

std::size_t bytes_of(const Tickets& tickets) {
  std::size_t bytes = 0;
  for (const Ticket* ticket : tickets) {
    bytes += bytes_of(*ticket);
  }
  return bytes;
}

}  // namespace

Tickets Batches::send(store::Instant now) {
  for (Chain* chain : gathered_) {
    send_in_batches(chain->writes,
                    [&](Tickets part) { send_writes(*chain, std::move(part), now); });
    send_in_batches(chain->gets, [&](Tickets part) { send_gets(*chain, std::move(part), now); });
  }
  gathered_.clear();
  for (auto& destination : forwards_) {
    send_in_batches(destination.second, [&](Tickets part) {
      forward(destination.first.first, destination.first.second, std::move(part), now);
    });
  }
  forwards_.clear();
  return std::exchange(held_back_, {});
}

void Batches::hold_back(const Tickets& tickets) {
  node_.reached(Branch::frontend_held_back);
  held_back_.insert(held_back_.end(), tickets.begin(), tickets.end());
}

template <class Send>
void Batches::send_in_batches(Tickets& tickets, Send send) {
  Tickets part;
  part.reserve(std::min(tickets.size(), node_.limits.batch_calls));
  std::size_t bytes = 0;
  for (std::size_t i = 0; i < tickets.size(); ++i) {
    prefetch_ahead(tickets, i);
    Ticket* const ticket = tickets[i];
    if (ticket->alone) {
      send(Tickets{ticket});
      continue;
    }
    part.push_back(ticket);
    bytes += bytes_of(*ticket);
    if (part.size() >= node_.limits.batch_calls || bytes >= node_.limits.batch_bytes) {
      send(std::exchange(part, {}));
      bytes = 0;
    }
  }
  if (!part.empty()) {
    send(std::move(part));
  }
  tickets.clear();
}

/// A value's size is unknown until it comes, so room is reserved for the longest that may. With no
/// room left, gets still go out for small values; one that is known to need more gets nothing.
std::optional<Allowance> Batches::allow_answers(const Tickets& tickets) {
  const Limits& limits = node_.limits;
  if (answers_.spent()) {
    const auto small_bytes = static_cast<std::uint32_t>(limits.answer_bytes / (2 * limits.calls));
    const bool large = tickets.front()->alone && !tickets.front()->for_head;
    return large ? std::nullopt : std::optional(Allowance{small_bytes});
  }
  Allowance allowance;
  if (tickets.size() > 1) {
    allowance.value_bytes = limits.answer_bytes / 8 / tickets.size();
  }
  const std::size_t longest =
      std::min<std::size_t>(allowance.value_bytes, node_.options.value_bytes_max);
  for (const Ticket* ticket : tickets) {
    allowance.reserved_bytes +=
        ticket->for_head ? 0
                         : std::min<std::size_t>(ticket->operation().value_bytes_limit, longest);
  }
  answers_.take(allowance.reserved_bytes);
  return allowance;
}

void Batches::send_gets(Chain& chain, Tickets tickets, store::Instant now) {
  std::optional<Allowance> allowance = allow_answers(tickets);
  // All the room may be reserved for gets that were forwarded to a front-end which waits in the
  // same way for this one. So one get at a time goes without.
  if (!allowance && !open_.contains(unreserved_batch_)) {
    allowance.emplace();
    unreserved_batch_ = last_number_ + shards_max;
  }
  if (!allowance) {
    return hold_back(tickets);
  }
  constexpr std::size_t key_overhead_bytes = 24;
  std::size_t bytes = 0;
  for (const Ticket* ticket : tickets) {
    bytes += key_overhead_bytes + ticket->operation().key.size();
  }
  PacketBuilder builder(bytes);
  auto gets = builder.range(chain.range.ref()).initGets();
  gets.setBatch(last_number_ += shards_max);
  auto keys = gets.initKeys(tickets.size());
  for (capnp::uint i = 0; i < tickets.size(); ++i) {
    auto key = keys[i];
    key.setKey(data_of(tickets[i]->operation().key));
    key.setValueBytesLimit(
        std::min(tickets[i]->operation().value_bytes_limit, allowance->value_bytes));
  }
  const NodeId replica = destinations_.choose_replica(chain, tickets, now);
  track({Batch::Kind::gets, replica, chain.range.ref(), std::move(tickets), now, *allowance},
        builder.finish());
}

void Batches::send_writes(Chain& chain, Tickets tickets, store::Instant now) {
  if (chain.write_bytes >= node_.limits.waiting_bytes) {
    return hold_back(tickets);
  }
  PacketBuilder builder(bytes_of(tickets));
  auto writes = builder.range(chain.range.ref()).initWrites();
  writes.setBatch(last_number_ += shards_max);
  writes.setValueBytesMax(node_.options.value_bytes_max);
  encode_operations(tickets, writes.initOperations(tickets.size()));
  const Packet packet = builder.finish();
  Batch batch{Batch::Kind::writes, chain.serving.front(), chain.range.ref(), std::move(tickets),
              now};
  batch.write_bytes = packet.held_bytes();
  chain.write_bytes += batch.write_bytes;
  track(std::move(batch), packet);
}

void Batches::forward(NodeId peer, bool relay, Tickets tickets, store::Instant now) {
  const std::optional<Allowance> allowance = allow_answers(tickets);
  if (!allowance) {
    return hold_back(tickets);
  }
  PacketBuilder builder(bytes_of(tickets));
  auto calls = builder.message().initCalls();
  calls.setBatch(last_number_ += shards_max);
  calls.setForwarded(true);
  calls.setRelay(relay);
  auto operations = calls.initOperations(tickets.size());
  encode_operations(tickets, operations);
  for (capnp::uint i = 0; i < tickets.size(); ++i) {
    if (!tickets[i]->for_head &&
        tickets[i]->operation().value_bytes_limit > allowance->value_bytes) {
      operations[i].setValueBytesLimit(allowance->value_bytes);
    }
  }
  track({Batch::Kind::forwarded, peer, {}, std::move(tickets), now, *allowance}, builder.finish());
}

void Batches::encode_operations(const Tickets& tickets,
                                capnp::List<schema::Operation>::Builder out) {
  for (capnp::uint i = 0; i < tickets.size(); ++i) {
    encode(tickets[i]->operation(), out[i]);
    if (tickets[i]->for_head) {
      encode(ledger_.identify(*tickets[i]), out[i].initIdentity());
    }
  }
}

void Batches::track(Batch batch, const Packet& packet) {
  // Each timeout lengthens the next, so that a slow disk still gets its answer heard.
  unsigned patience = 1;
  bool returns_old = false;
  batch.expires = store::Instant::max();
  for (const Ticket* ticket : batch.tickets) {
    patience = std::max(patience, ticket->timeouts + 1U);
    batch.expires = std::min(batch.expires, ticket->deadline);
    returns_old = returns_old || (ticket->operation().options & option::return_old) != 0;
  }
  patience *= batch.kind == Batch::Kind::gets ? 1 : 2;
  // A write may be behind all the others, and a replaced value can be lost by asking again.
  const std::size_t bytes = (batch.kind == Batch::Kind::gets ? 0 : ledger_.call_bytes()) +
                            (returns_old ? node_.options.value_bytes_max : 0);
  const store::Duration transfer =
      Limits::transfer_time(bytes) * (batch.kind == Batch::Kind::forwarded ? 2 : 1);
  batch.expires =
      std::min(batch.expires, batch.sent + node_.settings.silence() * patience + transfer);
  batch.unanswered = batch.tickets.size();
  const NodeId peer = batch.peer;
  batch.peer_calls = &destinations_.calls_at(peer);
  batch.number = last_number_;
  *batch.peer_calls += batch.unanswered;
  open_.emplace_hint(open_.end(), last_number_, std::move(batch));
  node_.send(peer, packet);
}

Batch* Batches::find(std::uint64_t number) {
  const auto place = open_.find(number);
  return place == open_.end() ? nullptr : &place->second;
}

std::vector<Batch*> Batches::all() {
  std::vector<Batch*> batches;
  batches.reserve(open_.size());
  for (auto& [number, batch] : open_) {
    batches.push_back(&batch);
  }
  return batches;
}

Ticket* Batches::claim(Batch& batch, std::size_t index) {
  Ticket* ticket =
      index < batch.tickets.size() ? std::exchange(batch.tickets[index], nullptr) : nullptr;
  if (ticket != nullptr) {
    FAWN_CHECK(batch.unanswered != 0 && *batch.peer_calls != 0);
    --batch.unanswered;
    --*batch.peer_calls;
  }
  return ticket;
}

bool Batches::close(const Batch& batch) {
  FAWN_CHECK(batch.unanswered == 0);
  bool made_room = answers_.spent();
  answers_.give_back(batch.allowance.reserved_bytes);
  made_room = made_room && !answers_.spent();
  if (Chain* chain = batch.write_bytes != 0 ? destinations_.find(batch.range) : nullptr) {
    FAWN_CHECK(batch.write_bytes <= chain->write_bytes);
    made_room = made_room || chain->write_bytes >= node_.limits.waiting_bytes;
    chain->write_bytes -= batch.write_bytes;
  }
  open_.erase(std::uint64_t{batch.number});
  return made_room;
}

}  // namespace fawn::actors
