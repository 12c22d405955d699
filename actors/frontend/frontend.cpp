#include "actors/frontend/frontend.hpp"

#include <algorithm>

#include "actors/item/evaluate.hpp"

namespace fawn::actors {
namespace {

using AnswerStatus = schema::Answers::Answer::Status;
using FoundStatus = store::Found::Status;

constexpr Milliseconds retry_delay{2};
constexpr std::size_t prefetch_distance = 6;

}  // namespace

void Frontend::receive(FrontendMessage& message) {
  using namespace to_frontend;
  wall_ms_ = node_.clock->latest_ms();
  ledger_.read_clock();
  std::visit(Match{[&](const Envelope& m) { on_packet(m); }, [&](Dispatch) { dispatch(); },
                   [&](Tick) { on_tick(); }, [&](const NewView& m) { on_view(m.view); },
                   [&](Retry) { wake(Next::soon); },
                   [&](const Leased& m) {
                     Owned* owned = destinations_.find(m.range);
                     if (owned != nullptr) {
                       owned->lease.extend(m.term);
                     }
                   }},
             message);
  ledger_.answer_guests();
  FAWN_CHECK(ledger_.calls() != 0 || batches_.empty());
  if (ledger_.calls() != 0 && !std::exchange(ticking_, true)) {
    node_.send_after(node_.settings.heartbeat, self, Tick{});
  }
  if (!ready_waiters_.empty() && !saturated()) {
    for (const store::Task& task : std::exchange(ready_waiters_, {})) {
      task();
    }
  }
}

void Frontend::submit(Call& call) {
  if (queue(Next::now).empty()) {
    ledger_.read_clock();
  }
  take(ledger_.open(call));
}

void Frontend::evict(Call& call) {
  Ticket& ticket = ledger_.open(call);
  ticket.evicts = true;
  take(ticket);
}

void Frontend::when_ready(store::Task task) {
  ready_waiters_.push_back(std::move(task));
  if (!saturated()) {
    self->send(to_frontend::Dispatch{});
  }
}

FrontendReadings Frontend::readings() const {
  FrontendReadings readings{ledger_.counts().operations, ledger_.counts().traffic, ledger_.calls(),
                            cache_.bytes(), evictor_.recency_bytes()};
  readings.traffic.evictions = evictor_.evictions();
  return readings;
}

void Frontend::on_packet(const Envelope& envelope) {
  const auto message = envelope.packet.message();
  switch (message.which()) {
    case schema::Message::CALLS:
      for (Ticket* ticket : ledger_.admit(envelope)) {
        take(*ticket);
      }
      return;
    case schema::Message::ANSWERS:
      return on_answers(envelope.from, message.getAnswers());
    case schema::Message::RECEIPTS:
      return on_receipts(message.getReceipts());
    case schema::Message::REFUSAL:
      return on_refusal(message.getRefusal());
    case schema::Message::FILLED:
    case schema::Message::CANDIDATES:
      return evictor_.on_packet(envelope);
    default:
      return scanner_.on_packet(envelope);
  }
}

void Frontend::on_view(const std::shared_ptr<const View>& view) {
  scanner_.on_view(view);
  ledger_.note_epoch(view->epoch);
  const bool wedges_changed = destinations_.on_view(view);
  evictor_.on_view(*view);
  for (Batch* batch : batches_.all()) {
    const bool forwarded = batch->kind == Batch::Kind::forwarded;
    if (forwarded ? wedges_changed : destinations_.find(batch->range) == nullptr) {
      abandon(*batch, changing_cause);
    }
  }
  wake(Next::on_room);
  wake(Next::on_change);
}

void Frontend::on_tick() {
  ticking_ = false;
  const store::Instant now = node_.now();
  for (Batch* batch : batches_.all()) {
    if (now - batch->sent < node_.settings.heartbeat) {
      continue;
    }
    node_.doubt(batch->peer);
    if (batch->kind == Batch::Kind::gets) {
      destinations_.avoid(batch->peer, now + node_.settings.silence());
    } else if (const Owned* owned = destinations_.find(batch->range)) {
      node_.doubt(owned->range.chain().back());
    }
    if (now >= batch->expires) {
      node_.reached(Branch::request_timed_out);
      for (Ticket* ticket : batch->tickets) {
        if (ticket != nullptr) {
          ticket->timeouts = std::min(ticket->timeouts + 1, 8);
        }
      }
      if (batch->kind == Batch::Kind::forwarded) {
        destinations_.avoid(batch->peer, now + 4 * node_.settings.silence());
      }
      abandon(*batch, "a node that holds or owns the key does not answer");
    }
  }
  wake(Next::on_room);
  wake(Next::on_change);
  destinations_.on_tick();
}

void Frontend::take(Ticket& ticket) {
  cache_.prefetch_slot(ticket.position);  // dispatch() cannot fetch ahead of its first tickets.
  follow(ticket, Next::now);
}

inline void Frontend::follow(Ticket& ticket, Next next) {
  if (next == Next::finish) {
    return ledger_.finish(ticket);
  }
  if (next == Next::now && queue(next).empty()) {
    self->send(to_frontend::Dispatch{});
  } else if (next == Next::soon && queue(next).empty()) {
    node_.send_after(retry_delay, self, to_frontend::Retry{});
  }
  queue(next).push_back(&ticket);
}

void Frontend::wake(Next waiting) {
  for (Ticket* ticket : std::exchange(queue(waiting), {})) {
    follow(*ticket, Next::now);
  }
}

/// Gets that were folded into it start again.
void Frontend::end_attempt(Ticket& ticket) {
  cache_.end_attempt(ticket, [this](Ticket& folded) { follow(folded, Next::now); });
}

void Frontend::dispatch() {
  const store::Instant now = node_.now();
  Tickets& ready = queue(Next::now);
  // A backlog goes out oldest first, a part at a time. Sent whole, it would also be answered whole,
  // and the disk would rest while the replies are sent and the next requests read.
  const std::size_t calls_max = node_.limits.batch_calls * (1 + destinations_.begin_turn() / 8);
  const auto end = ready.begin() + std::min(ready.size(), calls_max);
  dispatching_.assign(ready.begin(), end);
  ready.erase(ready.begin(), end);
  if (!ready.empty()) {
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
  for (Ticket* ticket : batches_.send(now)) {
    end_attempt(*ticket);
    follow(*ticket, put_off(*ticket, Next::on_room, overloaded_cause));
  }
}

void Frontend::route(Ticket& ticket, store::Instant now) {
  if (ticket.deadline == store::Instant{}) {
    // A forwarded call is handed back before its origin stops waiting for this attempt.
    ticket.deadline = now + (ticket.forwarded() ? node_.settings.silence() * 3 / 2
                                                : node_.options.request_timeout);
    ticket.deadline += Limits::transfer_time(ticket.charged_bytes) * (ticket.forwarded() ? 1 : 2);
  } else if (now >= ticket.deadline) {
    return follow(ticket, after_deadline(ticket));
  }
  Owned* owned = destinations_.owned_at(ticket.position);
  if (ticket.evicts && (owned == nullptr || !evictor_.is_on() || evictor_.spares(ticket))) {
    follow(ticket, fail(ticket, "the key is no longer to be evicted"));
  } else if (owned == nullptr) {
    route_elsewhere(ticket, now);
  } else if (owned->serving.empty()) {
    follow(ticket,
           put_off(ticket, Next::on_change, "no node with a current copy of the key is up"));
  } else if (!ticket.for_head) {
    route_get(ticket, *owned, now);
  } else if (!owned->range.writable) {
    follow(ticket, put_off(ticket, Next::on_change, below_quorum_cause));
  } else {
    route_write(ticket, *owned);
  }
}

void Frontend::route_write(Ticket& ticket, Owned& owned) {
  if (evictor_.is_on() && !evictor_.admit(ticket)) {
    return follow(ticket, put_off(ticket, Next::on_room, evicting_cause));
  }
  cache_.begin_write(ticket);
  batches_.gather(owned, ticket);
}

void Frontend::route_get(Ticket& ticket, Owned& owned, store::Instant now) {
  if (node_.options.cache_bytes == 0 || !owned.range.writable) {
    return batches_.gather(owned, ticket);
  }
  if (owned.lease.falls_due(now, node_.settings)) {
    node_.heartbeat->send(to_heartbeat::WantLease{owned.range, self});
  }
  const bool leased = owned.lease.valid(now);
  const std::string& key = ticket.operation().key;
  if (const Cache::Entry* entry =
          leased ? cache_.find(ticket.position, key, owned.range.version) : nullptr) {
    ledger_.count_cache_hit();
    node_.reached(Branch::cache_hit);
    return conclude_get(ticket, {entry->present ? FoundStatus::hit : FoundStatus::miss, key,
                                 entry->value(), entry->attributes});
  }
  if (cache_.begin_get(ticket, leased, owned.unresolved_batch == 0)) {
    node_.reached(Branch::read_folded);
  } else {
    batches_.gather(owned, ticket);
  }
}

void Frontend::route_elsewhere(Ticket& ticket, store::Instant now) {
  if (ticket.forwarded() && !ticket.guest->relay) {
    follow(ticket, put_off(ticket, hand_back(ticket), "the key's wedge is changing hands"));
  } else if (const auto to = destinations_.choose_frontend(ticket, now)) {
    batches_.gather(*to, ticket);
  } else {
    follow(ticket, put_off(ticket, Next::on_change, to.error().message));
  }
}

void Frontend::on_answers(NodeId from, schema::Answers::Reader answers) {
  Batch* batch = batches_.find(answers.getBatch());
  if (batch == nullptr || batch->kind != Batch::Kind::gets || batch->peer != from) {
    return;
  }
  for (const auto answer : answers.getAnswers()) {
    prefetch_ahead(batch->tickets, answer.getIndex());
    if (Ticket* ticket = Batches::claim(*batch, answer.getIndex())) {
      on_answer(*ticket, *batch, answer);
    }
  }
  close_if_answered(*batch);
}

void Frontend::on_answer(Ticket& ticket, const Batch& batch,
                         schema::Answers::Answer::Reader answer) {
  const AnswerStatus status = answer.getStatus();
  if (status == AnswerStatus::HIT || status == AnswerStatus::MISS) {
    const store::Found found{static_cast<FoundStatus>(status), ticket.operation().key,
                             view_of(answer.getValue()), decode(answer.getAttributes())};
    cache_.on_found(ticket, batch.range.version, found);
    cache_.end_attempt(ticket, [&](Ticket& folded) { conclude_get(folded, found); });
    return conclude_get(ticket, found);
  }
  end_attempt(ticket);
  if (status == AnswerStatus::TOO_LARGE) {
    if (!refetch_if_cut_short(ticket, batch)) {
      conclude_get(ticket, {FoundStatus::too_large});
    }
  } else if (status == AnswerStatus::BELOW_QUORUM) {
    follow(ticket, put_off(ticket, Next::on_change, below_quorum_cause));
  } else {
    const std::vector<NodeId>& serving = destinations_.find(batch.range)->serving;
    const std::size_t place = std::ranges::find(serving, batch.peer) - serving.begin();
    follow(ticket,
           after_unreadable(ticket, place, serving.size(), status == AnswerStatus::DAMAGED));
  }
}

void Frontend::conclude_get(Ticket& ticket, const store::Found& found) {
  Outcome& outcome = ticket.call->outcome;
  const Operation& operation = ticket.operation();
  const bool hit = found.status == FoundStatus::hit;
  if (hit && evictor_.is_on()) {
    evictor_.note_use(ticket.position);
  }
  if (hit && needs_head(operation.options, found.attributes, wall_ms_)) {
    ticket.for_head = true;
    return follow(ticket, Next::now);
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
  ledger_.finish(ticket);
}

/// For a value that was too long. False if the limit that it passed is the caller's own.
bool Frontend::refetch_if_cut_short(Ticket& ticket, const Batch& batch) {
  if (ticket.for_head || ticket.operation().value_bytes_limit <= batch.allowance.value_bytes) {
    return false;
  }
  node_.reached(Branch::large_answer_refetched);
  ticket.alone = true;
  follow(ticket, Next::now);
  return true;
}

void Frontend::on_receipts(schema::Receipts::Reader receipts) {
  Batch* batch = batches_.find(receipts.getBatch());
  if (batch == nullptr || batch->kind == Batch::Kind::gets) {
    return;
  }
  // A head takes batches in order, so every earlier one is now committed or lost for good.
  if (Owned* owned = destinations_.find(batch->range);
      owned && owned->unresolved_batch < batch->number) {
    owned->unresolved_batch = 0;
  }
  for (const auto encoded : receipts.getReceipts()) {
    Receipt receipt = decode(encoded);
    Ticket* ticket = Batches::claim(*batch, encoded.getIndex());
    if (ticket == nullptr) {
      continue;
    }
    end_attempt(*ticket);
    if (receipt.outcome.status == Outcome::Status::deferred &&
        refetch_if_cut_short(*ticket, *batch)) {
      continue;
    }
    if (node_.settings.evicts && ticket->numbered && lacks_room(receipt)) {
      follow(*ticket, wait_for_eviction(*ticket, receipt));
      continue;
    }
    const bool forgotten = receipt.disposition == Disposition::FORGOTTEN && ticket->numbered;
    if (forgotten) {
      ledger_.note_epoch(Epoch{receipt.outcome.cas});
    }
    const bool is_put_off = receipt.disposition == Disposition::RETRY;
    Next next = after_receipt(*ticket, std::move(receipt));
    // Writes to two chains can each hold the room that the other needs. Tried again at the same
    // tick, they would do so for ever.
    if (is_put_off && next == Next::on_change && node_.random_id() % 4 == 0) {
      next = Next::soon;
    }
    if (forgotten && next == Next::finish) {
      node_.reached(Branch::retry_forgotten);
    }
    follow(*ticket, next);
  }
  close_if_answered(*batch);
}

void Frontend::on_refusal(schema::Refusal::Reader refusal) {
  if (Batch* batch = batches_.find(refusal.getBatch())) {
    for (std::size_t i = 0; i < batch->tickets.size(); ++i) {
      if (Ticket* ticket = Batches::claim(*batch, i)) {
        end_attempt(*ticket);
        follow(*ticket, after_refusal(*ticket, refusal.getReason()));
      }
    }
    batches_.close(*batch);  // Tickets that were woken now would be refused too.
  }
}

void Frontend::abandon(Batch& batch, std::string_view cause) {
  if (Owned* owned = destinations_.find(batch.range); owned && batch.kind == Batch::Kind::writes) {
    owned->unresolved_batch = std::max(owned->unresolved_batch, batch.number);
  }
  for (std::size_t i = 0; i < batch.tickets.size(); ++i) {
    if (Ticket* ticket = Batches::claim(batch, i)) {
      end_attempt(*ticket);
      follow(*ticket, after_silence(*ticket, cause));
    }
  }
  close_if_answered(batch);
}

void Frontend::close_if_answered(const Batch& batch) {
  if (batch.unanswered == 0 && batches_.close(batch)) {
    wake(Next::on_room);
  }
}

}  // namespace fawn::actors
