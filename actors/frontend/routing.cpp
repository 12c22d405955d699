// From tickets to batches.

#include <algorithm>

#include "actors/frontend/frontend.hpp"
#include "actors/item/options.hpp"

namespace fawn::actors {
namespace {

constexpr std::size_t prefetch_distance = 6;
/// A range is hot when it takes over half of at least this many recent gets.
constexpr std::uint64_t hot_gets_min = 64;
/// A replica with this many more calls outstanding than another is passed over.
constexpr std::size_t backlog_calls = 2048;

std::size_t bytes_of(const Ticket& ticket) {
  return operation_bytes + ticket.operation().key.size() + ticket.operation().value.size();
}

std::size_t bytes_of(const std::vector<Ticket*>& tickets) {
  std::size_t bytes = 0;
  for (const Ticket* ticket : tickets) {
    bytes += bytes_of(*ticket);
  }
  return bytes;
}

}  // namespace

void Frontend::dispatch() {
  const store::Instant now = node_.now();
  ++turn_;
  // A backlog goes out oldest first, a part at a time. Sent whole, it would also be answered whole,
  // and the disk would rest while the replies are sent and the next requests read.
  const std::size_t destinations = owned_.size() + view_->wedges.size();
  const std::size_t calls_max = node_.limits.batch_calls * (1 + destinations / 8);
  const auto end = ready_.begin() + std::min(ready_.size(), calls_max);
  dispatching_.assign(ready_.begin(), end);
  ready_.erase(ready_.begin(), end);
  if (!ready_.empty()) {
    node_.executor.when_idle([self = self] { self->send(to_frontend::Dispatch{}); });
  }
  for (std::size_t i = 0; i < dispatching_.size(); ++i) {
    prefetch_ahead(dispatching_, i);
    if (i + 2 * prefetch_distance < dispatching_.size()) {
      cache_.prefetch_slot(dispatching_[i + 2 * prefetch_distance]->position);
    }
    if (i + prefetch_distance < dispatching_.size()) {
      cache_.prefetch_entry(dispatching_[i + prefetch_distance]->position);
    }
    route(*dispatching_[i], now);
  }
  dispatching_.clear();
  for (Owned* owned : gathered_) {
    send_in_batches(owned->writes,
                    [&](Tickets part) { send_writes(*owned, std::move(part), now); });
    send_in_batches(owned->gets, [&](Tickets part) { send_gets(*owned, std::move(part), now); });
  }
  gathered_.clear();
  for (auto& destination : forwards_) {
    send_in_batches(destination.second, [&](Tickets part) {
      forward(destination.first.first, destination.first.second, std::move(part), now);
    });
  }
  forwards_.clear();
}

void Frontend::route(Ticket& ticket, store::Instant now) {
  if (ticket.deadline == store::Instant{}) {
    // A forwarded call is handed back before its origin stops waiting for this attempt.
    ticket.deadline = now + (ticket.forwarded() ? node_.settings.silence() * 3 / 2
                                                : node_.options.request_timeout);
    ticket.deadline += Limits::transfer_time(ticket.charged_bytes) * (ticket.forwarded() ? 1 : 2);
  } else if (now >= ticket.deadline) {
    return give_up(ticket);
  }
  Owned* owned = owned_at(ticket.position);
  if (owned == nullptr) {
    route_elsewhere(ticket, now);
  } else if (owned->serving.empty()) {
    wait_for_change(ticket, "no node with a current copy of the key is up");
  } else if (ticket.for_head) {
    route_write(ticket, *owned);
  } else {
    route_get(ticket, *owned, now);
  }
}

void Frontend::route_get(Ticket& ticket, Owned& owned, store::Instant now) {
  if (node_.options.cache_bytes == 0 || !owned.range.writable) {
    return gather(owned, owned.gets, ticket);
  }
  if (owned.lease.falls_due(now, node_.settings)) {
    node_.heartbeat->send(to_heartbeat::WantLease{owned.range, self});
  }
  const bool leased = owned.lease.valid(now);
  const std::string& key = ticket.operation().key;
  if (const Cache::Entry* entry =
          leased ? cache_.find(ticket.position, key, owned.range.version) : nullptr) {
    ++meter_.traffic.cache_hits;
    node_.reached(Branch::cache_hit);
    return conclude_get(
        ticket, {entry->present ? store::Found::Status::hit : store::Found::Status::miss, key,
                 entry->value(), entry->attributes});
  }
  KeyActivity& active = activity(ticket.position);
  if (Ticket* filler = active.filler;
      filler != nullptr && leased && filler->operation().key == key) {
    node_.reached(Branch::read_folded);
    ticket.folded = std::exchange(filler->folded, &ticket);
    return;
  }
  if (active.filler == nullptr && active.writes == 0 && owned.unresolved_batch == 0) {
    active.filler = &ticket;
  }
  gather(owned, owned.gets, ticket);
}

void Frontend::route_write(Ticket& ticket, Owned& owned) {
  if (!owned.range.writable) {
    return wait_for_change(ticket, below_quorum_cause);
  }
  KeyActivity& active = activity(ticket.position);
  ++active.writes;
  active.filler = nullptr;
  ticket.writing = true;
  cache_.erase(ticket.position);
  gather(owned, owned.writes, ticket);
}

void Frontend::gather(Owned& owned, Tickets& tickets, Ticket& ticket) {
  if (owned.gets.empty() && owned.writes.empty()) {
    gathered_.push_back(&owned);
  }
  tickets.push_back(&ticket);
}

void Frontend::route_elsewhere(Ticket& ticket, store::Instant now) {
  if (ticket.forwarded() && !ticket.guest->relay) {
    ticket.call->outcome.value = "the key's wedge is changing hands";
    return finish(ticket, Disposition::RETRY);
  }
  const auto& wedges = view_->wedges;
  const auto wedge = std::ranges::lower_bound(wedges, ticket.position, {}, &Wedge::last);
  if (wedge == wedges.end() || wedge->owner == NodeId::none || wedge->owner == node_.id) {
    return wait_for_change(
        ticket, wedges.empty() ? "the cluster has not formed, or has no manager with a majority"
                               : "no front-end owns the key");
  }
  const auto usable = [&](const Wedge& w) {
    return w.owner != node_.id && peers_[w.owner].avoid_until <= now;
  };
  // Only the link to the owner may be cut, so try through another front-end.
  const auto through =
      ticket.forwarded() || usable(*wedge) ? wedges.end() : std::ranges::find_if(wedges, usable);
  const bool relay = through != wedges.end();
  node_.reached(relay ? Branch::request_relayed : Branch::request_forwarded);
  forwards_[{relay ? through->owner : wedge->owner, relay}].push_back(&ticket);
}

template <class Send>
void Frontend::send_in_batches(Tickets& tickets, Send send) {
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

/// Any serving member can answer. One that is slow or behind comes last. A hot range is spread
/// evenly; any other goes to this host, or to a node that this turn sends to anyway.
NodeId Frontend::choose_replica(Owned& owned, const Tickets& tickets, store::Instant now) {
  recent_gets_ += tickets.size();
  owned.recent_gets += tickets.size();
  const bool hot = recent_gets_ >= hot_gets_min && 2 * owned.recent_gets > recent_gets_;
  const auto rank = [&](std::size_t place) {
    const NodeId member = owned.serving[place];
    const PeerLoad& peer = peers_[member];
    const bool local = node_.router.is_local(member);
    return std::tuple((tickets.front()->unreadable_at >> place & 1) != 0, peer.avoid_until > now,
                      peer.calls / backlog_calls, !hot && !local,
                      !hot && !local && peer.chosen_in_turn != turn_, owned.recent_gets_at[place]);
  };
  std::size_t best = 0;
  auto best_rank = rank(0);
  for (std::size_t place = 1; place < owned.serving.size(); ++place) {
    if (const auto candidate = rank(place); candidate < best_rank) {
      best = place;
      best_rank = candidate;
    }
  }
  owned.recent_gets_at[best] += tickets.size();
  peers_[owned.serving[best]].chosen_in_turn = turn_;
  return owned.serving[best];
}

/// A value's size is unknown until it comes, so room is reserved for the longest that may. With no
/// room left, gets still go out for small values; one that is known to need more gets nothing.
std::optional<Frontend::Allowance> Frontend::allow_answers(const Tickets& tickets) {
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

void Frontend::send_gets(Owned& owned, Tickets tickets, store::Instant now) {
  std::optional<Allowance> allowance = allow_answers(tickets);
  // All the room may be reserved for gets that were forwarded to a front-end which waits in the
  // same way for this one. So one get at a time goes without.
  if (!allowance && !batches_.contains(unreserved_batch_)) {
    allowance.emplace();
    unreserved_batch_ = batches_sent_ + 1;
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
  auto gets = builder.range(owned.range.ref()).initGets();
  gets.setBatch(++batches_sent_);
  auto keys = gets.initKeys(tickets.size());
  for (capnp::uint i = 0; i < tickets.size(); ++i) {
    auto key = keys[i];
    key.setKey(data_of(tickets[i]->operation().key));
    key.setValueBytesLimit(
        std::min(tickets[i]->operation().value_bytes_limit, allowance->value_bytes));
  }
  const NodeId replica = choose_replica(owned, tickets, now);
  track({Batch::Kind::gets, replica, owned.ref(), std::move(tickets), now, *allowance},
        builder.finish());
}

void Frontend::send_writes(Owned& owned, Tickets tickets, store::Instant now) {
  if (owned.write_bytes >= node_.limits.waiting_bytes) {
    return hold_back(tickets);
  }
  PacketBuilder builder(bytes_of(tickets));
  auto writes = builder.range(owned.range.ref()).initWrites();
  writes.setBatch(++batches_sent_);
  writes.setValueBytesMax(node_.options.value_bytes_max);
  encode_operations(tickets, writes.initOperations(tickets.size()));
  const Packet packet = builder.finish();
  Batch batch{Batch::Kind::writes, owned.serving.front(), owned.ref(), std::move(tickets), now};
  batch.write_bytes = packet.held_bytes();
  owned.write_bytes += batch.write_bytes;
  track(std::move(batch), packet);
}

void Frontend::forward(NodeId peer, bool relay, Tickets tickets, store::Instant now) {
  const std::optional<Allowance> allowance = allow_answers(tickets);
  if (!allowance) {
    return hold_back(tickets);
  }
  PacketBuilder builder(bytes_of(tickets));
  auto calls = builder.message().initCalls();
  calls.setBatch(++batches_sent_);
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

void Frontend::encode_operations(const Tickets& tickets,
                                 capnp::List<schema::Operation>::Builder out) {
  for (capnp::uint i = 0; i < tickets.size(); ++i) {
    Ticket& ticket = *tickets[i];
    encode(ticket.operation(), out[i]);
    if (!ticket.for_head) {
      continue;
    }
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
    encode(identity, out[i].initIdentity());
  }
}

void Frontend::track(Batch batch, const Packet& packet) {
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
  const std::size_t bytes = (batch.kind == Batch::Kind::gets ? 0 : call_bytes_) +
                            (returns_old ? node_.options.value_bytes_max : 0);
  const store::Duration transfer =
      Limits::transfer_time(bytes) * (batch.kind == Batch::Kind::forwarded ? 2 : 1);
  batch.expires =
      std::min(batch.expires, batch.sent + node_.settings.silence() * patience + transfer);
  batch.unanswered = batch.tickets.size();
  const NodeId peer = batch.peer;
  batch.peer_calls = &peers_[peer].calls;
  *batch.peer_calls += batch.unanswered;
  batches_.emplace_hint(batches_.end(), batches_sent_, std::move(batch));
  node_.send(peer, packet);
}

}  // namespace fawn::actors
