#pragma once

#include "actors/heartbeat/failure_detector.hpp"

namespace fawn::actors {

/// The actor that knows who is still there. It answers heartbeats, and watches peers for its node
/// and for a leader on it.
class Heartbeat final : public Behavior<HeartbeatMessage> {
public:
  /// It answers only while `is_prompt` holds: a process with a stuck shard must not look alive.
  Heartbeat(const NodeContext& node, Roles roles, const ActorRef<NodeMessage>& parent,
            std::function<bool()> is_prompt);
  void receive(HeartbeatMessage& message) override;

private:
  struct Leading {
    to_heartbeat::Lead last;
    FailureDetector detector;
  };

  void on_packet(const Envelope& envelope);
  void on_tick();
  void note_watched();
  void lead(to_heartbeat::Lead lead);

  const NodeContext& node_;
  const ActorRef<NodeMessage>& parent_;
  std::function<bool()> is_prompt_;
  /// Deposed nodes go on testing each other, so each listens for the one whose job it is.
  const schema::Ping watcher_;
  bool placed_ = false;
  unsigned ticks_unwatched_ = 0;
  bool told_unwatched_ = false;
  FailureDetector detector_;
  std::optional<Leading> leading_;
};

}  // namespace fawn::actors
