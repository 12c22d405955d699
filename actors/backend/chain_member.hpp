#pragma once

#include "actors/backend/claims.hpp"
#include "actors/backend/copier.hpp"
#include "actors/backend/grants.hpp"
#include "actors/backend/head.hpp"
#include "actors/backend/reader.hpp"

namespace fawn::actors {

/// One replica of one version of one range. Every change to a chain (a splice, a join, a split, a
/// merge, a new owner) makes a new version, and the new version starts the same way: each member
/// takes over from its forerunners on the node, waits out their leases, and reports the writes that
/// were in flight. The head sends the newest of each key down the chain as update 1.
class ChainMember final : public Behavior<MemberMessage> {
public:
  struct Birth {
    Range range;
    std::size_t forerunners = 0;  ///< Each will send its legacy.
    bool revived = false;         ///< This node starts the chain again from its disk.
    store::Version floor = 0;     ///< Writes below it have been flushed.
    ActorRef<StorageMessage> storage;
    ActorRef<VidMessage> vid;
  };

  ChainMember(NodeContext& node, Birth birth);
  void receive(MemberMessage& message) override;

private:
  enum class State {
    inheriting,  ///< Waits for its forerunners.
    fenced,      ///< Waits for older leases to end.
    reported,    ///< Waits for update 1, or at the head, for the other reports.
    running,
    outside,  ///< Pre-copies, and takes no part in the chain.
  };

  // chain_member.cpp: from one version to the next.
  void dispatch(MemberMessage& message);
  void on_packet(const Envelope& envelope);
  void on_offer(const Envelope& envelope);
  void inherit(const Legacy& legacy);
  void begin();
  void pass_fence();
  void send_report();
  void on_report(const Envelope& envelope);
  void start_chain_if_gathered();
  void become_running();
  void retire(const to_member::Retire& retire);
  void grant_lease(NodeId to, schema::RangeMessage::LeaseRequest::Reader request);
  void join();
  void heal(Position position, const std::string& key);
  void check(to_member::Check& check);
  void on_tick();
  void keep_ticking();

  // replication.cpp: updates down the chain, acknowledgements up.
  void on_writes(const Envelope& envelope);
  void order_writes();
  void decide_update(const std::vector<Loaded>& items);
  void on_claim(const Envelope& envelope);
  void on_loaded(const std::vector<Loaded>& items);
  void on_update(const Packet& update);
  void apply(const Packet& update);
  void on_stored(Sequence sequence);
  void on_progress(schema::RangeMessage::Progress::Reader progress);
  void on_acknowledgement(schema::RangeMessage::Acknowledgement::Reader acknowledgement);
  void advance();
  void commit(Sequence through);
  void answer_owner(const Packet& update);
  void send_progress(bool probe);
  void acknowledge(bool resend);
  void probe_if_stuck();

  bool is_head() const { return predecessor_ == NodeId::none; }
  bool is_tail() const { return successor_ == NodeId::none; }
  /// It has every write that the chain has committed, and gets all that follow.
  bool is_complete() const { return replica_.in_chain() && !left_to_copy_; }
  bool is_serving() const { return replica_.phase == Replica::Phase::serving; }

  NodeContext& node_;
  const Range range_;
  const Replica replica_;
  const bool revived_;
  const store::Version floor_;
  const NodeId predecessor_;
  const NodeId successor_;
  StorageLink storage_;
  ActorRef<VidMessage> vid_;

  State state_ = State::inheriting;
  std::size_t forerunners_left_;
  std::vector<MemberMessage> early_;
  Unsettled inherited_;
  std::vector<NodeId> unreported_;
  store::Instant report_again_at_;
  std::optional<Arc> left_to_copy_;
  Grants grants_;

  Window window_;
  Receipts receipts_{node_.limits, node_.observer};
  Sequence upstream_stored_ = 0;
  Sequence announced_stored_ = 0;
  bool ticking_ = false;
  bool resent_this_tick_ = false;
  Sequence committed_at_tick_ = 0;

  Claims claims_{node_, range_, successor_};
  std::optional<Head> head_;
  Reader reader_;
  Copier copier_;
};

}  // namespace fawn::actors
