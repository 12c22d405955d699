// The life of a ticket: taken, retried, given up or finished. See also routing.cpp and answers.cpp.

#include "actors/frontend/frontend.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <bit>

namespace fawn::actors {
namespace {

constexpr Milliseconds retry_delay{2};
constexpr unsigned quick_retries = 8;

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

Frontend::Frontend(const NodeContext& node)
    : node_(node),
      origin_(node.random_id()),
      view_(std::make_shared<View>()),
      guests_(node),
      batches_sent_(node.random_id() / 2),
      cache_(node.options.cache_bytes),
      activity_(node.options.cache_bytes == 0 ? 1 : std::bit_ceil(node.limits.calls)) {}

void Frontend::receive(FrontendMessage& message) {
  using namespace to_frontend;
  wall_ms_ = node_.clock->latest_ms();
  meter_.read_clock();
  std::visit(Match{[&](const Envelope& envelope) { on_packet(envelope); },
                   [&](const Dispatch&) { dispatch(); }, [&](const Tick&) { on_tick(); },
                   [&](NewView& m) { on_view(std::move(m.view)); },
                   [&](const Leased& m) {
                     if (Owned* owned = find_owned(m.range)) {
                       owned->lease.extend(m.term);
                     }
                   },
                   [&](const Retry&) { wake(retrying_); }},
             message);
  guests_.send_answers();
  FAWN_CHECK(calls_ + free_.size() == tickets_.size());
  FAWN_CHECK(calls_ != 0 || (call_bytes_ == 0 && batches_.empty() && numbers_.none_open()));
  if (calls_ != 0 && !std::exchange(ticking_, true)) {
    node_.send_after(node_.settings.heartbeat, self, Tick{});
  }
  if (!ready_waiters_.empty() && !saturated()) {
    for (const store::Task& task : std::exchange(ready_waiters_, {})) {
      task();
    }
  }
}

void Frontend::submit(Call& call) {
  if (ready_.empty()) {
    meter_.read_clock();
  }
  enqueue(open_ticket(call, nullptr));
}

bool Frontend::saturated() const {
  return calls_ >= node_.limits.calls || call_bytes_ >= node_.limits.call_bytes;
}

void Frontend::when_ready(store::Task task) {
  ready_waiters_.push_back(std::move(task));
  if (!saturated()) {
    self->send(to_frontend::Dispatch{});
  }
}

Ticket& Frontend::open_ticket(Call& call, Guest* guest) {
  if (free_.empty()) {
    free_.push_back(&tickets_.emplace_back());
  }
  Ticket& ticket = *free_.back();
  free_.pop_back();
  const Operation& operation = call.operation;
  ticket = {
      .call = &call,
      .guest = guest,
      .position = store::position_of(operation.key),
      .opened = meter_.now(),
      .charged_bytes = static_cast<std::uint32_t>(operation.key.size() + operation.value.size()),
      .for_head = operation.kind != Operation::Kind::get};
  cache_.prefetch_slot(ticket.position);  // dispatch() cannot fetch ahead of its first tickets.
  call.outcome.value.clear();
  ++calls_;
  call_bytes_ += ticket.charged_bytes;
  if (ticket.forwarded()) {
    ++forwarded_calls_;
    forwarded_bytes_ += ticket.charged_bytes;
  }
  return ticket;
}

void Frontend::on_calls(const Envelope& envelope) {
  const auto calls = envelope.packet.message().getCalls();
  const auto operations = calls.getOperations();
  if (operations.size() > client_batch_calls_max) {
    return node_.send(envelope.from,
                      refusal_packet(calls.getBatch(), schema::Refusal::Reason::TOO_MANY));
  }
  // Local connections stop at the limit, so guests have as much again to themselves. Forwarded
  // calls count alone, or two front-ends that are full of calls for each other would never move.
  const std::size_t& held_calls = calls.getForwarded() ? forwarded_calls_ : calls_;
  const std::size_t& held_bytes = calls.getForwarded() ? forwarded_bytes_ : call_bytes_;
  if (held_calls >= 2 * node_.limits.calls || held_bytes >= 2 * node_.limits.call_bytes) {
    return node_.send(envelope.from,
                      refusal_packet(calls.getBatch(), schema::Refusal::Reason::BUSY));
  }
  if (operations.size() == 0) {
    return node_.send(envelope.from, failure_receipts(calls, {}));
  }
  std::vector<Identity> identities;
  for (const auto operation : operations) {
    identities.push_back(calls.getForwarded() ? decode(operation.getIdentity()) : Identity{});
  }
  const std::size_t earlier_bytes = held_bytes;
  Guest& guest = guests_.admit(envelope.from, calls);
  for (std::size_t i = 0; i < guest.calls.size(); ++i) {
    Ticket& ticket = open_ticket(guest.calls[i], &guest);
    ticket.identity = identities[i];
    const std::size_t limit =
        guest.forwarded ? store::value_bytes_max : node_.options.value_bytes_max;
    if (const auto cause = objection(ticket.operation(), limit)) {
      fail(ticket, *cause);
    } else {
      enqueue(ticket);
    }
  }
  node_.observer.on_queue("calls at a front-end", held_bytes,
                          2 * node_.limits.call_bytes + held_bytes - earlier_bytes);
}

void Frontend::on_view(std::shared_ptr<const View> view) {
  scanner_.on_view(view);
  std::vector<Owned> owned;
  for (const Range& range : view->ranges) {
    if (range.owner != node_.id || range.owner_session != view->session) {
      continue;
    }
    if (Owned* same = find_owned({range.arc.last, range.version})) {
      owned.push_back(std::move(*same));
      same->range.version = Epoch::none;
    } else {
      owned.push_back({range, {}, range.serving()});
      owned.back().recent_gets_at.resize(owned.back().serving.size());
    }
  }
  for (Owned& old : owned_) {
    if (old.range.version != Epoch::none) {
      node_.heartbeat->send(to_heartbeat::EndLease{old.ref(), schema::LeaseHolder::OWNER});
    }
  }
  owned_ = std::move(owned);
  owned_lasts_.clear();
  for (const Owned& range : owned_) {
    owned_lasts_.push_back(range.range.arc.last);
  }
  const bool wedges_changed = view->wedges != view_->wedges;
  view_ = std::move(view);
  epoch_ = std::max(epoch_, view_->epoch);
  for (auto batch = batches_.begin(); batch != batches_.end();) {
    const auto current = batch++;
    const bool forwarded = current->second.kind == Batch::Kind::forwarded;
    if (forwarded ? wedges_changed : find_owned(current->second.range) == nullptr) {
      abandon(current, "the key's chain is being changed");
    }
  }
  wake_waiting();
}

void Frontend::on_tick() {
  ticking_ = false;
  const store::Instant now = node_.now();
  for (auto next = batches_.begin(); next != batches_.end();) {
    const auto current = next++;
    Batch& batch = current->second;
    if (now - batch.sent < node_.settings.heartbeat) {
      continue;
    }
    node_.doubt(batch.peer);
    if (batch.kind == Batch::Kind::gets) {
      peers_[batch.peer].avoid_until = now + node_.settings.silence();
    } else if (const Owned* owned = find_owned(batch.range)) {
      node_.doubt(owned->range.chain().back());
    }
    if (now >= batch.expires) {
      node_.reached(Branch::request_timed_out);
      for (Ticket* ticket : batch.tickets) {
        if (ticket != nullptr) {
          ticket->timeouts = std::min(ticket->timeouts + 1, 8);
        }
      }
      if (batch.kind == Batch::Kind::forwarded) {
        peers_[batch.peer].avoid_until = now + 4 * node_.settings.silence();
      }
      abandon(current, "a node that holds or owns the key does not answer");
    }
  }
  wake_waiting();
  recent_gets_ /= 2;
  for (Owned& owned : owned_) {
    owned.recent_gets /= 2;
    for (std::uint64_t& gets : owned.recent_gets_at) {
      gets /= 2;
    }
  }
}

/// Stops waiting for a batch. Its writes may still be applied, which their identities make safe.
void Frontend::abandon(Batches::iterator place, std::string_view cause) {
  Batch& batch = place->second;
  if (Owned* owned = find_owned(batch.range); owned && batch.kind == Batch::Kind::writes) {
    owned->unresolved_batch = std::max(owned->unresolved_batch, place->first);
  }
  for (std::size_t i = 0; i < batch.tickets.size(); ++i) {
    if (Ticket* ticket = claim(batch, i)) {
      ticket->maybe_applied |= ticket->for_head;
      ticket->call->outcome.value = cause;
      detach(*ticket);
      enqueue(*ticket);
    }
  }
  close_batch(place);
}

void Frontend::close_batch(Batches::iterator place) {
  const Batch& batch = place->second;
  FAWN_CHECK(batch.unanswered == 0);
  bool made_room = answers_.spent();
  answers_.give_back(batch.allowance.reserved_bytes);
  made_room = made_room && !answers_.spent();
  if (Owned* owned = batch.write_bytes != 0 ? find_owned(batch.range) : nullptr) {
    FAWN_CHECK(batch.write_bytes <= owned->write_bytes);
    made_room = made_room || owned->write_bytes >= node_.limits.waiting_bytes;
    owned->write_bytes -= batch.write_bytes;
  }
  batches_.erase(place);
  if (made_room) {
    wake(held_back_);
  }
}

/// For tickets that were routed, and that there is no room to send.
void Frontend::hold_back(const Tickets& tickets) {
  node_.reached(Branch::frontend_held_back);
  for (Ticket* ticket : tickets) {
    detach(*ticket);
    ticket->call->outcome.value = overloaded_cause;
    held_back_.push_back(ticket);
  }
}

void Frontend::wake(Tickets& tickets) {
  for (Ticket* ticket : std::exchange(tickets, {})) {
    enqueue(*ticket);
  }
}

void Frontend::wake_waiting() {
  wake(held_back_);
  wake(waiting_);
}

void Frontend::enqueue(Ticket& ticket) {
  if (ready_.empty()) {
    self->send(to_frontend::Dispatch{});
  }
  ready_.push_back(&ticket);
}

void Frontend::retry(Ticket& ticket, std::string_view cause) {
  if (ticket.retries >= quick_retries) {
    return wait_for_change(ticket, cause);
  }
  ticket.call->outcome.value = cause;
  ++ticket.retries;
  if (retrying_.empty()) {
    node_.send_after(retry_delay, self, to_frontend::Retry{});
  }
  retrying_.push_back(&ticket);
}

void Frontend::wait_for_change(Ticket& ticket, std::string_view cause) {
  ticket.call->outcome.value = cause;
  waiting_.push_back(&ticket);
}

/// The deadline has passed. A forwarded call goes back to its origin, which has a longer one.
void Frontend::give_up(Ticket& ticket) {
  if (ticket.forwarded()) {
    return finish(ticket, Disposition::RETRY);
  }
  const std::string cause = ticket.call->outcome.value;
  fail(ticket, cause.empty() ? "the request timed out" : cause);
}

void Frontend::fail(Ticket& ticket, std::string_view cause) {
  const bool unknown = ticket.maybe_applied && ticket.operation().kind != Operation::Kind::get;
  ticket.call->outcome = {.status = unknown ? Outcome::Status::unknown : Outcome::Status::failed,
                          .value = std::string(cause)};
  finish(ticket);
}

void Frontend::finish(Ticket& ticket, Disposition disposition) {
  // Whatever still pointed to the ticket would now point to another call's.
  FAWN_CHECK(ticket.call != nullptr && !ticket.writing && ticket.folded == nullptr);
  FAWN_CHECK(calls_ != 0 && ticket.charged_bytes <= call_bytes_);
  if (ticket.numbered) {
    numbers_.close(ticket.identity.number);
  }
  --calls_;
  call_bytes_ -= ticket.charged_bytes;
  free_.push_back(&ticket);
  Call& call = *std::exchange(ticket.call, nullptr);
  if (ticket.forwarded()) {
    --forwarded_calls_;
    forwarded_bytes_ -= ticket.charged_bytes;
  } else {
    meter_.count(call, ticket.opened);
  }
  if (ticket.guest != nullptr) {
    guests_.answer(*ticket.guest, call, disposition, ticket.maybe_applied);
  } else {
    call.caller->on_answer(call);
  }
}

/// Ends what an attempt has noted about its key. Gets that were folded into it start again.
void Frontend::detach(Ticket& ticket) {
  KeyActivity& key = activity(ticket.position);
  FAWN_CHECK(!ticket.writing || key.writes != 0);
  key.writes -= std::exchange(ticket.writing, false) ? 1 : 0;
  if (key.filler == &ticket) {
    key.filler = nullptr;
  }
  for (Ticket* folded = std::exchange(ticket.folded, nullptr); folded != nullptr;
       folded = std::exchange(folded->folded, nullptr)) {
    enqueue(*folded);
  }
}

Frontend::Owned* Frontend::owned_at(Position position) {
  const auto index = std::ranges::lower_bound(owned_lasts_, position) - owned_lasts_.begin();
  const bool owned = index < std::ssize(owned_) && owned_[index].range.arc.first <= position;
  return owned ? &owned_[index] : nullptr;
}

Frontend::Owned* Frontend::find_owned(const RangeRef& range) {
  Owned* owned = owned_at(range.last);
  return owned != nullptr && owned->ref() == range ? owned : nullptr;
}

}  // namespace fawn::actors
