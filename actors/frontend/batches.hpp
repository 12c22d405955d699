#pragma once

#include "actors/frontend/destinations.hpp"
#include "actors/frontend/ledger.hpp"
#include "actors/runtime/quota.hpp"

namespace fawn::actors {

/// What the gets of one batch may bring back. One that needs more is sent again, alone.
struct Allowance {
  std::uint32_t value_bytes = store::value_bytes_max;  ///< For each.
  std::size_t reserved_bytes = 0;                      ///< Of Limits::answer_bytes.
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
  std::uint64_t number = 0;
  std::size_t* peer_calls = nullptr;
};

/// Gathers routed tickets into a batch for each destination, sends those that there is room for,
/// and keeps them until they are answered.
class Batches {
public:
  Batches(const NodeContext& node, Ledger& ledger, Destinations& destinations)
      : node_(node), ledger_(ledger), destinations_(destinations) {}

  void gather(Chain& chain, Ticket& ticket) {
    if (chain.gets.empty() && chain.writes.empty()) {
      gathered_.push_back(&chain);
    }
    (ticket.for_head ? chain.writes : chain.gets).push_back(&ticket);
  }
  /// `to` is a front-end, and whether it is to relay.
  void gather(std::pair<NodeId, bool> to, Ticket& ticket) { forwards_[to].push_back(&ticket); }
  /// Returns the tickets that there was no room to send.
  Tickets send(store::Instant now);

  Batch* find(std::uint64_t number);
  /// Each stays in place until it is closed.
  std::vector<Batch*> all();
  bool empty() const { return open_.empty(); }
  /// Takes a ticket out of its batch; null if that has been done.
  static Ticket* claim(Batch& batch, std::size_t index);
  /// Every ticket has been claimed. True if this makes room for those that were held back.
  bool close(const Batch& batch);

private:
  template <class Send>
  void send_in_batches(Tickets& tickets, Send send);
  std::optional<Allowance> allow_answers(const Tickets& tickets);
  void hold_back(const Tickets& tickets);
  void send_gets(Chain& chain, Tickets tickets, store::Instant now);
  void send_writes(Chain& chain, Tickets tickets, store::Instant now);
  void forward(NodeId peer, bool relay, Tickets tickets, store::Instant now);
  void encode_operations(const Tickets& tickets, capnp::List<schema::Operation>::Builder out);
  void track(Batch batch, const Packet& packet);

  const NodeContext& node_;
  Ledger& ledger_;
  Destinations& destinations_;
  std::vector<Chain*> gathered_;
  std::map<std::pair<NodeId, bool>, Tickets> forwards_;
  Tickets held_back_;
  std::map<std::uint64_t, Batch> open_;
  /// Starts anywhere, so that an answer to an earlier life of this node matches no batch.
  std::uint64_t last_number_ = node_.random_request_id();
  Quota answers_{node_.observer, "answers due at a front-end", node_.limits.answer_bytes};
  std::uint64_t unreserved_batch_ = 0;  ///< The latest get that went out beside `answers_`.
};

}  // namespace fawn::actors
