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
                   [&](Tick) { on_tick(); }, [&](const NewView& m) { on_view(m); },
                   [&](Retry) { wake(Next::soon); }, [&](const Pass& m) { on_parcel(*m.parcel); }},
             message);
  admit_arrivals();
  ledger_.answer_guests();
  passes_.send();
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
  if (queue(Next::now).empty() && passes_.empty()) {
    ledger_.read_clock();
  }
  const Position position = store::position_of(call.operation.key);
  node_.shards == 1 ? follow(ledger_.open(call, position, node_.shard), Next::now)
                    : submit_among_shards(call, position);
}

void Frontend::evict(Call& call) {
  Ticket& ticket = ledger_.open(call, store::position_of(call.operation.key), node_.shard);
  ticket.evicts = true;
  follow(ticket, Next::now);
}

void Frontend::when_ready(store::Task task) {
  ready_waiters_.push_back(std::move(task));
  if (!saturated()) {
    self->send(to_frontend::Dispatch{});
  }
}

FrontendReadings Frontend::readings() const {
  FrontendReadings readings{ledger_.counts().operations, ledger_.counts().traffic,
                            ledger_.calls() + arrivals_.size(), evictor_.recency_bytes()};
  readings.traffic.evictions = evictor_.evictions();
  return readings;
}

void Frontend::on_packet(const Envelope& envelope) {
  const auto message = envelope.packet.message();
  switch (message.which()) {
    case schema::Message::CALLS:
      for (Ticket* ticket : ledger_.admit(envelope)) {
        follow(*ticket, Next::now);
      }
      return;
    case schema::Message::ANSWERS:
      return on_answers(envelope.from, message.getAnswers());
    case schema::Message::RECEIPTS:
      return on_receipts(message.getReceipts());
    case schema::Message::REFUSAL:
      return on_refusal(message.getRefusal());
    case schema::Message::USES:
      for (const Position position : message.getUses()) {
        if (const Chain* chain = destinations_.chain_at(position); chain && chain->is_owned) {
          note_use(position);
        }
      }
      return;
    case schema::Message::FILLED:
    case schema::Message::CANDIDATES:
      return evictor_.on_packet(envelope);
    default:
      return scanner_.on_packet(envelope);
  }
}

void Frontend::on_view(const to_frontend::NewView& news) {
  scanner_.on_view(news.view);
  ledger_.note_epoch(news.view->epoch);
  const std::shared_ptr<const View> earlier = destinations_.on_view(news);
  evictor_.on_view(*news.view);
  const auto has_moved = [&](const Ticket* ticket) {
    return ticket != nullptr && !destinations_.has_same_owner(*earlier, ticket->position);
  };
  for (Batch* batch : batches_.all()) {
    if (batch->kind == Batch::Kind::forwarded ? std::ranges::any_of(batch->tickets, has_moved)
                                              : destinations_.find(batch->range) == nullptr) {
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
    } else if (const Chain* chain = destinations_.find(batch->range)) {
      node_.doubt(chain->range.chain().back());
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

void Frontend::follow(Ticket& ticket, Next next) {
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

void Frontend::dispatch() {
  const store::Instant now = node_.now();
  Tickets& ready = queue(Next::now);
  // A backlog goes out oldest first, a part at a time. Sent whole, it would also be answered whole,
  // and the disk would rest while the replies are sent and the next requests read.
  const std::size_t calls_max = node_.limits.batch_calls * (1 + destinations_.begin_turn() / 8);
  const auto end = ready.begin() + std::min(ready.size(), calls_max);
  for (auto ticket = ready.begin(); ticket != end; ++ticket) {
    store::prefetch(end - ticket > std::ptrdiff_t{prefetch_distance} ? ticket[prefetch_distance]
                                                                     : nullptr);
    Chain* chain = destinations_.chain_at((*ticket)->position);
    if (chain != nullptr && chain->replica != nullptr) {
      chain->replica->cache().prefetch_slot((*ticket)->position);
    }
    dispatching_.emplace_back(*ticket, chain);
  }
  ready.erase(ready.begin(), end);
  if (!ready.empty()) {
    node_.executor.when_idle([self = self] { self->send(to_frontend::Dispatch{}); });
  }
  const auto prefetch = [this](std::size_t index) {
    if (index < dispatching_.size()) {
      const auto& [ticket, chain] = dispatching_[index];
      prefetch_call(*ticket->call);
      if (chain != nullptr && chain->replica != nullptr && !ticket->for_head) {
        chain->replica->cache().prefetch_entry(ticket->position);
      }
    }
  };
  for (std::size_t i = 0; i < prefetch_distance; ++i) {
    prefetch(i);
  }
  for (std::size_t i = 0; i < dispatching_.size(); ++i) {
    prefetch(i + prefetch_distance);
    if (i + prefetch_distance / 2 < dispatching_.size()) {
      prefetch_strings(*dispatching_[i + prefetch_distance / 2].first->call);
    }
    route(*dispatching_[i].first, dispatching_[i].second, now);
  }
  dispatching_.clear();
  for (Ticket* ticket : batches_.send(now)) {
    follow(*ticket, put_off(*ticket, Next::on_room, overloaded_cause));
  }
}

void Frontend::route(Ticket& ticket, Chain* chain, store::Instant now) {
  if (ticket.deadline == store::Instant{}) {
    // A forwarded call is handed back before its origin stops waiting for this attempt.
    ticket.deadline =
        now + (ticket.forwarded ? node_.settings.silence() * 3 / 2 : node_.options.request_timeout);
    ticket.deadline += Limits::transfer_time(ticket.charged_bytes) * (ticket.forwarded ? 1 : 2);
  } else if (now >= ticket.deadline) {
    return follow(ticket, after_deadline(ticket));
  }
  const bool reads_directly =
      !ticket.for_head && ticket.retries + ticket.timeouts < direct_attempts_max;
  if (ticket.evicts &&
      (!destinations_.writes_to(chain) || !evictor_.is_on() || evictor_.spares(ticket))) {
    follow(ticket, fail(ticket, "the key is no longer to be evicted"));
  } else if (chain == nullptr || (!chain->is_owned && !reads_directly)) {
    route_elsewhere(ticket, now);
  } else if (chain->shard != node_.shard && (ticket.for_head || chain->local != NodeId::none)) {
    pass(ticket, chain->shard);
  } else if (chain->serving.empty()) {
    follow(ticket,
           put_off(ticket, Next::on_change, "no node with a current copy of the key is up"));
  } else if (!ticket.for_head) {
    route_get(ticket, *chain, now);
  } else if (!chain->range.writable) {
    follow(ticket, put_off(ticket, Next::on_change, below_quorum_cause));
  } else {
    route_write(ticket, *chain);
  }
}

void Frontend::route_write(Ticket& ticket, Chain& chain) {
  if (evictor_.is_on() && !evictor_.admit(ticket)) {
    return follow(ticket, put_off(ticket, Next::on_room, evicting_cause));
  }
  batches_.gather(chain, ticket);
}

void Frontend::route_get(Ticket& ticket, Chain& chain, store::Instant now) {
  const Cache::Entry* entry =
      chain.replica == nullptr ? nullptr
                               : chain.replica->peek(ticket.position, ticket.operation().key, now);
  if (entry == nullptr) {
    return batches_.gather(chain, ticket);
  }
  ledger_.count_cache_hit();
  node_.reached(Branch::cache_hit);
  conclude_get(ticket, entry->found());
}

void Frontend::route_elsewhere(Ticket& ticket, store::Instant now) {
  if (!ticket.for_head && ticket.retries + ticket.timeouts >= direct_attempts_max) {
    node_.reached(Branch::get_sent_through_owner);
  }
  if (ticket.forwarded && (ticket.guest == nullptr || !ticket.guest->relay)) {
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
    return conclude_get(ticket, {static_cast<FoundStatus>(status), ticket.operation().key,
                                 view_of(answer.getValue()), decode(answer.getAttributes())});
  }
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
  if (hit && node_.settings.evicts) {
    note_use(ticket.position);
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
  for (const auto encoded : receipts.getReceipts()) {
    prefetch_ahead(batch->tickets, encoded.getIndex());
    Receipt receipt = decode(encoded);
    Ticket* ticket = Batches::claim(*batch, encoded.getIndex());
    if (ticket != nullptr && (receipt.outcome.status != Outcome::Status::deferred ||
                              !refetch_if_cut_short(*ticket, *batch))) {
      on_receipt(*ticket, std::move(receipt));
    }
  }
  close_if_answered(*batch);
}

void Frontend::on_receipt(Ticket& ticket, Receipt receipt) {
  if (node_.settings.evicts && ticket.numbered && lacks_room(receipt)) {
    return follow(ticket, wait_for_eviction(ticket, receipt));
  }
  const bool forgotten = receipt.disposition == Disposition::FORGOTTEN && ticket.numbered;
  if (forgotten) {
    ledger_.note_epoch(Epoch{receipt.outcome.cas});
  }
  const bool is_put_off = receipt.disposition == Disposition::RETRY;
  Next next = after_receipt(ticket, std::move(receipt));
  // Writes to two chains can each hold the room that the other needs. Tried again at the same
  // tick, they would do so for ever.
  if (is_put_off && next == Next::on_change && node_.random_id() % 4 == 0) {
    next = Next::soon;
  }
  if (forgotten && next == Next::finish) {
    node_.reached(Branch::retry_forgotten);
  }
  follow(ticket, next);
}

void Frontend::on_refusal(schema::Refusal::Reader refusal) {
  if (Batch* batch = batches_.find(refusal.getBatch())) {
    for (std::size_t i = 0; i < batch->tickets.size(); ++i) {
      if (Ticket* ticket = Batches::claim(*batch, i)) {
        follow(*ticket, after_refusal(*ticket, refusal.getReason()));
      }
    }
    batches_.close(*batch);  // Tickets that were woken now would be refused too.
  }
}

void Frontend::abandon(Batch& batch, std::string_view cause) {
  for (std::size_t i = 0; i < batch.tickets.size(); ++i) {
    if (Ticket* ticket = Batches::claim(batch, i)) {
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
