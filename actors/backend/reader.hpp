#pragma once

#include <deque>
#include <map>

#include "actors/backend/member_part.hpp"
#include "actors/backend/window.hpp"
#include "actors/runtime/quota.hpp"

namespace fawn::actors {

/// Answers gets, scans, and peers that copy, at a serving member. Nothing leaves it before it is
/// committed: a key with a write in flight is answered with that write, once the tail has
/// acknowledged it.
class Reader : MemberPart {
public:
  Reader(const MemberPart& given, const Window& window);

  /// The member has the inheritance of this version. Until then requests wait.
  void start();
  void on_request(const Envelope& request);
  bool may_answer_at_once(Position position, std::string_view key, store::Instant now) {
    if (!started_ || !holds_lease(now)) {
      return false;
    }
    const bool is_written = window_.has_writes() && window_.find(position, key) != nullptr;
    if (is_written) {
      node_.reached(Branch::cache_passed_over);
    }
    return !is_written;
  }
  void on_leased(HeldLease::Term term);
  /// Sends `packet` once everything applied so far is committed. It is dropped if there is no room
  /// to hold it, and the peer asks again.
  void send_when_committed(NodeId to, const Packet& packet);
  void on_committed();
  void on_tick();
  bool waiting() const { return !waiting_.empty(); }

  /// As in Legacy. It matters only below the quorum.
  bool proven = false;

private:
  /// Also asks for it when it falls due.
  bool holds_lease(store::Instant now) {
    if (lease_.falls_due(now, node_.settings)) {
      out_.want_lease();
    }
    return lease_.valid(now);
  }
  bool try_serve(const Envelope& request);
  void serve_reads(const Envelope& request);
  void serve_waiting();
  void send_at(Sequence needed, NodeId to, const Packet& packet);
  void refuse(const Envelope& request, schema::Refusal::Reason reason);

  const Window& window_;
  HeldLease lease_;
  bool started_ = false;
  std::deque<Envelope> waiting_;
  Quota waiting_quota_;
  std::multimap<Sequence, std::pair<NodeId, Packet>> held_;
  Quota held_quota_;
};

}  // namespace fawn::actors
