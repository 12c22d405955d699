#pragma once

#include "actors/heartbeat/failure_detector.hpp"
#include "actors/heartbeat/lease.hpp"

namespace fawn::actors {

/// The actor that knows who is still there. It answers heartbeats, watches peers for its node and
/// for a leader on it, and gets the leases under which the node answers reads.
class Heartbeat final : public Behavior<HeartbeatMessage> {
public:
  Heartbeat(const NodeContext& node, Roles roles, const ActorRef<NodeMessage>& parent);
  void receive(HeartbeatMessage& message) override;

private:
  struct Leading {
    to_heartbeat::Lead last;
    FailureDetector detector;
  };
  struct Wanted {
    to_heartbeat::WantLease by;
    Lease lease;
  };

  void on_packet(const Envelope& envelope);
  void on_tick();
  void note_watched();
  void lead(to_heartbeat::Lead lead);
  void ask_for_lease(to_heartbeat::WantLease& want);
  void on_grant(NodeId from, schema::RangeMessage::Reader message);
  static void tell_holder(const Wanted& wanted);
  void doubt_grantors(RangeRef range);
  void release(const to_heartbeat::EndLease& end);

  const NodeContext& node_;
  const ActorRef<NodeMessage>& parent_;
  /// Deposed nodes go on testing each other, so each listens for the one whose job it is.
  const schema::Ping watcher_;
  bool placed_ = false;
  unsigned ticks_unwatched_ = 0;
  bool told_unwatched_ = false;
  FailureDetector detector_;
  std::optional<Leading> leading_;
  std::map<std::pair<RangeRef, schema::LeaseHolder>, Wanted> leases_;
};

}  // namespace fawn::actors
