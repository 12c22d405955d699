#pragma once

#include <deque>
#include <map>

#include "actors/backend/storage_link.hpp"
#include "actors/backend/window.hpp"
#include "actors/node/lease.hpp"
#include "actors/runtime/quota.hpp"

namespace fawn::actors {

/// Answers gets, scans, and peers that copy, at a serving member. Nothing leaves it before it is
/// committed: a key with a write in flight is answered with that write, once the tail has
/// acknowledged it.
class Reader {
public:
  Reader(NodeContext& node, const Range& range, const Window& window, StorageLink storage);

  /// The member has the inheritance of this version. Until then requests wait.
  void start();
  void on_request(const Envelope& request);
  void on_grant(NodeId from, schema::RangeMessage::LeaseGrant::Reader grant);
  /// Sends `packet` once everything applied so far is committed. It is dropped if there is no room
  /// to hold it, and the peer asks again.
  void send_when_committed(NodeId to, const Packet& packet);
  void on_committed();
  void on_tick();
  bool waiting() const { return !waiting_.empty(); }
  void release_lease() { lease_.release(); }

  /// As in Legacy. They matter only below the quorum.
  bool proven = false;
  std::set<std::string, std::less<>> doubtful;

private:
  bool try_serve(const Envelope& request);
  void serve_reads(const Envelope& request);
  void serve_waiting();
  void send_at(Sequence needed, NodeId to, const Packet& packet);
  void refuse(const Envelope& request, schema::Refusal::Reason reason);

  NodeContext& node_;
  const Range& range_;
  const Window& window_;
  StorageLink storage_;
  Lease lease_;
  bool started_ = false;
  std::deque<Envelope> waiting_;
  Quota waiting_quota_;
  std::multimap<Sequence, std::pair<NodeId, Packet>> held_;
  Quota held_quota_;
};

}  // namespace fawn::actors
