#pragma once

#include <array>
#include <deque>

#include "actors/frontend/batches.hpp"
#include "actors/frontend/evictor.hpp"
#include "actors/frontend/retries.hpp"
#include "actors/frontend/scanner.hpp"
#include "actors/frontend/uses.hpp"

namespace fawn::actors {

/// Routes the calls of one shard. A get goes to a serving member, one in this process if it can. A
/// write goes to the head if this node owns its range, and otherwise to the front-end that does.
/// Whatever has gathered from all connections goes out as one batch a destination, at once.
class Frontend final : public Behavior<FrontendMessage> {
public:
  explicit Frontend(const NodeContext& node) : node_(node) {}
  void receive(FrontendMessage& message) override;

  // As in Service. Connections run on the actor's thread, and add to its next batch directly.
  void submit(Call& call);
  /// With several shards a call waits at the shard that is busy, so that it holds up no other.
  bool saturated() const { return node_.shards == 1 && ledger_.saturated(); }
  void when_ready(store::Task task);
  Scanner& scanner() { return scanner_; }
  Evictor& evictor() { return evictor_; }

  FrontendReadings readings() const;

private:
  struct Arrival {
    Parcel::Fresh fresh;
    unsigned shard = 0;
  };

  void on_packet(const Envelope& envelope);
  void on_view(const to_frontend::NewView& news);
  void on_tick();
  // frontend_shards.cpp: calls to and from the other shards.
  void submit_among_shards(Call& call, Position position);
  void on_parcel(const Parcel& parcel);
  void admit_arrivals();
  void pass(Ticket& ticket, unsigned shard);
  void note_use(Position position);

  void evict(Call& call);
  void follow(Ticket& ticket, Next next);
  void wake(Next waiting);

  void dispatch();
  void route(Ticket& ticket, Chain* chain, store::Instant now);
  void route_write(Ticket& ticket, Chain& chain);
  void route_get(Ticket& ticket, Chain& chain, store::Instant now);
  void route_elsewhere(Ticket& ticket, store::Instant now);

  void on_answers(NodeId from, schema::Answers::Reader answers);
  void on_answer(Ticket& ticket, const Batch& batch, schema::Answers::Answer::Reader answer);
  void conclude_get(Ticket& ticket, const store::Found& found);
  bool refetch_if_cut_short(Ticket& ticket, const Batch& batch);
  void on_receipts(schema::Receipts::Reader receipts);
  void on_receipt(Ticket& ticket, Receipt receipt);
  void on_refusal(schema::Refusal::Reader refusal);
  void abandon(Batch& batch, std::string_view cause);
  void close_if_answered(const Batch& batch);

  Tickets& queue(Next next) { return queues_[static_cast<std::size_t>(next)]; }

  const NodeContext& node_;
  Passes passes_{node_};
  Ledger ledger_{node_, passes_};
  Destinations destinations_{node_};
  Batches batches_{node_, ledger_, destinations_};
  Uses uses_{node_};
  Scanner scanner_{node_};
  Evictor evictor_{node_, destinations_, [this](Call& call) { evict(call); },
                   [this] { wake(Next::on_room); }};
  std::array<Tickets, static_cast<std::size_t>(Next::finish)> queues_;
  /// Connections' calls that wait for room here. Each is charged to its connection's memory.
  std::deque<Arrival> arrivals_;
  std::vector<std::pair<Ticket*, Chain*>> dispatching_;  ///< Kept for its capacity.
  std::vector<store::Task> ready_waiters_;
  bool ticking_ = false;
  std::int64_t wall_ms_ = 0;
};

}  // namespace fawn::actors
