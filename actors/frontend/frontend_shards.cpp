// The part of the front-end that gives calls to other shards, and takes theirs.

#include "actors/frontend/frontend.hpp"

namespace fawn::actors {
namespace {

constexpr std::size_t calls_fetched_ahead = 8;

}  // namespace

void Frontend::submit_among_shards(Call& call, Position position) {
  const unsigned shard =
      destinations_.shard_for(position, call.operation.kind != Operation::Kind::get);
  if (shard != node_.shard) {
    if (passes_.empty()) {
      node_.reached(Branch::call_passed);
      self->send(to_frontend::Dispatch{});
    }
    passes_.to(shard).fresh.push_back({&call, position});
  } else if (arrivals_.empty() && !ledger_.saturated()) {
    follow(ledger_.open(call, position, shard), Next::now);
  } else {
    arrivals_.push_back({{&call, position}, shard});
  }
}

void Frontend::on_parcel(const Parcel& parcel) {
  for (std::size_t i = 0; i < parcel.answered.size(); ++i) {
    if (i + calls_fetched_ahead < parcel.answered.size()) {
      prefetch_call(*parcel.answered[i + calls_fetched_ahead]);
    }
    parcel.answered[i]->caller->on_answer(*parcel.answered[i]);
  }
  for (const Parcel::Returned& returned : parcel.returned) {
    Ticket& ticket = *returned.origin;
    if (returned.disposition == Disposition::RETRY) {
      ticket.retries = std::max(ticket.retries, direct_attempts_max);
    }
    on_receipt(ticket,
               {returned.disposition, std::move(ticket.call->outcome), returned.maybe_applied});
  }
  for (const Parcel::Fresh& fresh : parcel.fresh) {
    arrivals_.push_back({fresh, parcel.from});
  }
  // These count against their own shard's limits already, and may be what others there wait for.
  for (const Parcel::Ticketed& passed : parcel.ticketed) {
    Ticket& ticket = ledger_.open(*passed.call, passed.position, parcel.from, true);
    ticket.origin = passed.origin;
    ticket.identity = passed.identity;
    ticket.deadline = passed.deadline;
    follow(ticket, Next::now);
  }
  for (const Position position : parcel.uses) {
    if (evictor_.is_on()) {
      evictor_.note_use(position);
    }
  }
}

void Frontend::admit_arrivals() {
  for (; !arrivals_.empty() && !ledger_.saturated(); arrivals_.pop_front()) {
    if (arrivals_.size() > calls_fetched_ahead) {
      prefetch_call(*arrivals_[calls_fetched_ahead].fresh.call);
    }
    const Arrival& arrival = arrivals_.front();
    follow(ledger_.open(*arrival.fresh.call, arrival.fresh.position, arrival.shard), Next::now);
  }
  if (!arrivals_.empty()) {
    node_.reached(Branch::passed_call_waited);
  }
}

void Frontend::pass(Ticket& ticket, unsigned shard) {
  // The two shards have different views for the moment.
  if (ticket.origin != nullptr) {
    return follow(ticket, put_off(ticket, hand_back(ticket), changing_cause));
  }
  node_.reached(Branch::ticket_passed);
  passes_.to(shard).ticketed.push_back({&ticket, ticket.call, ticket.position,
                                        ticket.for_head ? ledger_.identify(ticket) : Identity{},
                                        ticket.deadline});
}

void Frontend::note_use(Position position) {
  const Chain* chain = destinations_.chain_at(position);
  if (chain == nullptr || node_.release < sharding_release) {
    return;
  }
  if (!chain->is_owned) {
    uses_.note(chain->range.owner, position);
  } else if (chain->shard != node_.shard) {
    passes_.to(chain->shard).uses.push_back(position);
  } else if (evictor_.is_on()) {
    evictor_.note_use(position);
  }
}

}  // namespace fawn::actors
