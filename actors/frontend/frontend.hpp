#pragma once

#include <array>

#include "actors/frontend/batches.hpp"
#include "actors/frontend/coherent_cache.hpp"
#include "actors/frontend/evictor.hpp"
#include "actors/frontend/retries.hpp"
#include "actors/frontend/scanner.hpp"

namespace fawn::actors {

/// Routes calls: those in its wedge to their chains, the others to the front-end that owns them.
/// Whatever has gathered from all connections goes out as one batch a destination, at once.
class Frontend final : public Behavior<FrontendMessage> {
public:
  explicit Frontend(const NodeContext& node) : node_(node) {}
  void receive(FrontendMessage& message) override;

  // As in Service. Connections run on the actor's thread, and add to its next batch directly.
  void submit(Call& call);
  bool saturated() const { return ledger_.saturated(); }
  void when_ready(store::Task task);
  Scanner& scanner() { return scanner_; }
  Evictor& evictor() { return evictor_; }

  FrontendReadings readings() const;

private:
  void on_packet(const Envelope& envelope);
  void on_view(const std::shared_ptr<const View>& view);
  void on_tick();
  void take(Ticket& ticket);
  void evict(Call& call);
  void follow(Ticket& ticket, Next next);
  void wake(Next waiting);
  void end_attempt(Ticket& ticket);

  void dispatch();
  void route(Ticket& ticket, store::Instant now);
  void route_write(Ticket& ticket, Owned& owned);
  void route_get(Ticket& ticket, Owned& owned, store::Instant now);
  void route_elsewhere(Ticket& ticket, store::Instant now);

  void on_answers(NodeId from, schema::Answers::Reader answers);
  void on_answer(Ticket& ticket, const Batch& batch, schema::Answers::Answer::Reader answer);
  void conclude_get(Ticket& ticket, const store::Found& found);
  bool refetch_if_cut_short(Ticket& ticket, const Batch& batch);
  void on_receipts(schema::Receipts::Reader receipts);
  void on_refusal(schema::Refusal::Reader refusal);
  void abandon(Batch& batch, std::string_view cause);
  void close_if_answered(const Batch& batch);

  Tickets& queue(Next next) { return queues_[static_cast<std::size_t>(next)]; }

  const NodeContext& node_;
  Ledger ledger_{node_};
  Destinations destinations_{node_};
  Batches batches_{node_, ledger_, destinations_};
  CoherentCache cache_{node_.options};
  Scanner scanner_{node_};
  Evictor evictor_{node_, destinations_, [this](Call& call) { evict(call); },
                   [this] { wake(Next::on_room); }};
  std::array<Tickets, static_cast<std::size_t>(Next::finish)> queues_;
  Tickets dispatching_;  ///< Kept for its capacity.
  std::vector<store::Task> ready_waiters_;
  bool ticking_ = false;
  std::int64_t wall_ms_ = 0;
};

}  // namespace fawn::actors
