#pragma once

#include "actors/backend/claims.hpp"
#include "actors/backend/copier.hpp"
#include "actors/backend/grants.hpp"
#include "actors/backend/head.hpp"
#include "actors/backend/join.hpp"
#include "actors/backend/reader.hpp"

namespace fawn::actors {

/// What a chain member leaves to the members of the next version of its range on the same node.
struct Legacy {
  Arc arc;
  Replica replica;
  Packet in_flight;  ///< A report of the writes in its Window.
  Receipts receipts;
  Grants grants;
  /// It has served in a chain that took writes, so all that it holds was committed by a quorum,
  /// but for those in flight.
  bool proven = false;
  ArcSet left_to_copy;
  bool is_copy_durable = false;  ///< Nothing is left, and the store has synced the last of it.
};

/// One replica of one version of one range. It decides, and does no I/O.
///
/// Every change to a chain (a splice, a join, a split, a merge, a new owner) makes a new version,
/// and the new version starts the same way: each member takes over from its forerunners on the
/// node, waits out their leases, and reports the writes that were in flight. The head sends the
/// newest of each key down the chain as update 1.
class ChainMember : MemberPart {
public:
  struct Birth {
    std::size_t forerunners = 0;  ///< Each will send its legacy.
    bool revived = false;         ///< This node starts the chain again from its disk.
    store::Version floor = 0;     ///< Writes below it have been removed by a flush_all.
    std::uint64_t trail = 0;  ///< The name that it gives the version's writes, if it is the head.
  };

  // The phases, in order.

  /// Waits for its forerunners, and puts off every other message.
  struct Inheriting {
    std::size_t forerunners = 0;
    std::vector<MemberMessage> early;
  };
  /// Copies from the chain, and takes no part in it.
  struct PreCopying {};
  /// Waits for older leases to end.
  struct Fenced {
    std::vector<NodeId> unreported;  ///< At the head, where reports may come already.
  };
  /// The head waits for the other members' reports.
  struct Gathering {
    std::vector<NodeId> unreported;
  };
  /// Any other member waits for update 1.
  struct Reported {
    store::Instant again_at;
  };
  /// What the last two phases share: passing updates on.
  struct Running {
    Sequence announced_stored{};
    Sequence committed_at_tick{};
    bool resent_this_tick = false;
  };
  /// Gets every new write, and copies those that came during its pre-copy.
  struct Flushing : Running {};
  struct Serving : Running {};
  struct Retired {};

  ChainMember(const MemberPart& given, Birth birth);
  void receive(MemberMessage& message);

  /// Whether what its store holds for the key is an answer at `now`.
  bool may_answer_at_once(Position position, std::string_view key, store::Instant now) {
    return is<Serving>() && reader_.may_answer_at_once(position, key, now);
  }

  template <class Phase>
  bool is() const {
    return std::holds_alternative<Phase>(phase_);
  }

private:
  // chain_member.cpp: from one version to the next.
  void dispatch(MemberMessage& message);
  void on_packet(const Envelope& envelope);
  void on_range_packet(const Envelope& envelope);
  void on_offer(const Envelope& envelope);
  void inherit(const Legacy& legacy);
  void become_precopying();
  void become_fenced();
  void pass_fence();
  void become_gathering();
  void become_reported();
  void on_report(const Envelope& envelope);
  void start_chain_if_gathered();
  void become_flushing_or_serving();
  void become_retired(const to_member::Retire& retire);
  void grant_lease(NodeId to, schema::RangeMessage::LeaseRequest::Reader request);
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

  /// Null unless it is Flushing or Serving.
  Running* running() {
    Running* serving = std::get_if<Serving>(&phase_);
    return serving != nullptr ? serving : std::get_if<Flushing>(&phase_);
  }
  bool is_head() const { return predecessor_ == NodeId::none; }
  bool is_tail() const { return successor_ == NodeId::none; }
  /// It has every write that the chain has committed, and gets all that follow.
  bool is_complete() const { return replica_.in_chain() && join_.is_complete(); }
  /// The map has it serve, as it will once the version has started.
  bool is_to_serve() const { return replica_.phase == Replica::Phase::serving; }

  const Replica replica_;
  const Birth birth_;
  const NodeId predecessor_;
  const NodeId successor_;
  std::variant<Inheriting, PreCopying, Fenced, Gathering, Reported, Flushing, Serving, Retired>
      phase_;
  Sequence upstream_stored_{};
  bool ticking_ = false;

  Grants grants_;
  Window window_{range_.writable};
  Receipts receipts_{node_.limits, node_.observer};
  Claims claims_{*this, successor_};
  std::optional<Head> head_;
  Reader reader_{*this, window_};
  Copier copier_{*this, window_};
  Join join_{*this, window_, copier_};
};

}  // namespace fawn::actors
