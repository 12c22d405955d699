#pragma once

#include <map>

#include "actors/frontend/cache.hpp"
#include "actors/frontend/meter.hpp"
#include "actors/frontend/scanner.hpp"
#include "actors/frontend/ticket.hpp"
#include "actors/runtime/quota.hpp"

namespace fawn::actors {

/// Routes calls: those in its wedge to their chains, the others to the front-end that owns them.
/// Whatever has gathered from all connections goes out as one batch a destination, at once.
///
/// The cache needs no coherence protocol, because a head takes writes only from the range's owner.
/// A write evicts its key; a get fills the cache only if no write of its key was in flight at any
/// time during it; and a hit needs the lease of the range version that the entry was read from.
class Frontend final : public Behavior<FrontendMessage> {
public:
  explicit Frontend(const NodeContext& node);
  void receive(FrontendMessage& message) override;

  // As in Service. Connections run on the actor's thread, and add to its next batch directly.
  void submit(Call& call);
  bool saturated() const;
  void when_ready(store::Task task);
  Scanner& scanner() { return scanner_; }

  FrontendReadings readings() const {
    return {meter_.operations(), meter_.traffic, calls_, cache_.bytes()};
  }

private:
  using Tickets = std::vector<Ticket*>;

  static constexpr std::string_view below_quorum_cause =
      "the key's chain has fewer members than min-replicas";
  static constexpr std::string_view overloaded_cause = "the cluster is overloaded";

  /// A range in this front-end's wedge.
  struct Owned {
    Range range;
    HeldLease lease;
    std::vector<NodeId> serving;
    Tickets gets;
    Tickets writes;
    /// A batch of writes that went unanswered, and may yet be applied, until a later one is
    /// answered.
    std::uint64_t unresolved_batch = 0;
    std::uint64_t recent_gets = 0;
    std::vector<std::uint64_t> recent_gets_at;  ///< By serving member.
    /// Of unanswered batches. What the head has no room for waits here, and is not sent in vain.
    std::size_t write_bytes = 0;

    RangeRef ref() const { return {range.arc.last, range.version}; }
  };

  /// What the gets of one batch may bring back. One that needs more is sent again, alone.
  struct Allowance {
    std::uint32_t value_bytes = store::value_bytes_max;  ///< For each.
    std::size_t reserved_bytes = 0;                      ///< Of `answers_`.
  };

  struct Batch {
    enum class Kind { gets, writes, forwarded };
    Kind kind = Kind::gets;
    NodeId peer{};
    RangeRef range;   ///< None if forwarded.
    Tickets tickets;  ///< Null where answered.
    store::Instant sent;
    Allowance allowance;
    std::size_t write_bytes = 0;
    std::size_t unanswered = 0;
    store::Instant expires;
    std::size_t* peer_calls = nullptr;
  };
  using Batches = std::map<std::uint64_t, Batch>;

  /// What is in flight for the keys that hash to one slot.
  struct KeyActivity {
    std::uint32_t writes = 0;
    Ticket* filler = nullptr;  ///< The get whose answer may enter the cache.
  };

  struct PeerLoad {
    std::size_t calls = 0;
    std::uint64_t chosen_in_turn = 0;
    store::Instant avoid_until;
  };

  // frontend.cpp: the life of a ticket.
  Ticket& open_ticket(Call& call, Guest* guest);
  void on_calls(const Envelope& envelope);
  void on_view(std::shared_ptr<const View> view);
  void on_tick();
  void abandon(Batches::iterator batch, std::string_view cause);
  void close_batch(Batches::iterator batch);
  void enqueue(Ticket& ticket);
  void hold_back(const Tickets& tickets);
  void wake(Tickets& tickets);
  void wake_waiting();
  void retry(Ticket& ticket, std::string_view cause);
  void wait_for_change(Ticket& ticket, std::string_view cause);
  void give_up(Ticket& ticket);
  void fail(Ticket& ticket, std::string_view cause);
  void finish(Ticket& ticket, Disposition disposition = Disposition::DONE);
  void detach(Ticket& ticket);

  // routing.cpp: from tickets to batches.
  void dispatch();
  void route(Ticket& ticket, store::Instant now);
  void route_get(Ticket& ticket, Owned& owned, store::Instant now);
  void route_write(Ticket& ticket, Owned& owned);
  void route_elsewhere(Ticket& ticket, store::Instant now);
  void gather(Owned& owned, Tickets& tickets, Ticket& ticket);
  NodeId choose_replica(Owned& owned, const Tickets& tickets, store::Instant now);
  template <class Send>
  void send_in_batches(Tickets& tickets, Send send);
  std::optional<Allowance> allow_answers(const Tickets& tickets);
  void send_gets(Owned& owned, Tickets tickets, store::Instant now);
  void send_writes(Owned& owned, Tickets tickets, store::Instant now);
  void forward(NodeId peer, bool relay, Tickets tickets, store::Instant now);
  void encode_operations(const Tickets& tickets, capnp::List<schema::Operation>::Builder out);
  void track(Batch batch, const Packet& packet);

  // answers.cpp: from answers to outcomes.
  void on_packet(const Envelope& envelope);
  void on_answers(NodeId from, schema::Answers::Reader answers);
  void on_answer(Ticket& ticket, const Batch& batch, schema::Answers::Answer::Reader answer);
  void on_receipts(schema::Receipts::Reader receipts);
  void on_receipt(Ticket& ticket, Receipt receipt);
  bool refetch_if_cut_short(Ticket& ticket, const Batch& batch);
  void on_refusal(schema::Refusal::Reader refusal);
  void conclude_get(Ticket& ticket, const store::Found& found);
  Ticket* claim(Batch& batch, std::size_t index);

  Owned* owned_at(Position position);
  Owned* find_owned(const RangeRef& range);
  KeyActivity& activity(Position position) { return activity_[position & (activity_.size() - 1)]; }

  const NodeContext& node_;
  const std::uint64_t origin_;
  std::shared_ptr<const View> view_;
  Epoch epoch_{};  ///< The latest that it has heard of.
  std::vector<Owned> owned_;
  std::vector<Position> owned_lasts_;

  std::deque<Ticket> tickets_;
  Tickets free_;
  std::size_t calls_ = 0;
  std::size_t call_bytes_ = 0;
  std::size_t forwarded_calls_ = 0;  ///< Among those.
  std::size_t forwarded_bytes_ = 0;
  Quota answers_{node_.observer, "answers due at a front-end", node_.limits.answer_bytes};
  std::uint64_t unreserved_batch_ = 0;  ///< The latest get that went out beside `answers_`.
  std::vector<store::Task> ready_waiters_;
  WriteNumbers numbers_;
  Guests guests_;
  Meter meter_{node_};

  Tickets ready_;        ///< For the next dispatch.
  Tickets dispatching_;  ///< Kept for its capacity.
  Tickets retrying_;     ///< For a moment from now.
  Tickets waiting_;      ///< For the next view or tick.
  Tickets held_back_;    ///< Likewise, or for room.
  bool ticking_ = false;
  std::int64_t wall_ms_ = 0;

  std::vector<Owned*> gathered_;
  std::map<std::pair<NodeId, bool>, Tickets> forwards_;  ///< By peer, and whether it is to relay.
  Batches batches_;
  /// Starts anywhere, so that an answer to an earlier life of this node matches no batch.
  std::uint64_t batches_sent_;
  std::uint64_t turn_ = 0;
  std::uint64_t recent_gets_ = 0;
  std::map<NodeId, PeerLoad> peers_;

  Scanner scanner_{node_};
  Cache cache_;
  std::vector<KeyActivity> activity_;
};

}  // namespace fawn::actors
