#pragma once

#include <map>

#include "actors/context.hpp"

namespace fawn::actors {

/// Exchanges heartbeats with the peers that it watches, and for a while with those in doubt. It
/// counts its own ticks and not the time, so a process that was paused accuses nobody.
class FailureDetector {
public:
  /// `on_silent` is called at every tick for as long as a peer is silent.
  FailureDetector(const NodeContext& node, schema::Ping kind,
                  std::function<void(NodeId)> on_silent);

  void watch_only(const std::vector<NodeId>& peers);
  /// Tests a peer until it answers.
  void doubt(NodeId peer);
  void forget(NodeId peer) { peers_.erase(peer); }

  void on_pong(NodeId peer);
  /// Nothing listens at the peer's address, so there is no need to wait.
  void on_absent(NodeId peer);
  void on_tick();

private:
  struct Watched {
    bool always = false;
    bool absent = false;
    unsigned missed = 0;
    unsigned ticks_since_doubt = 0;
  };

  const NodeContext& node_;
  std::function<void(NodeId)> on_silent_;
  std::map<NodeId, Watched> peers_;
  schema::Ping kind_;
};

}  // namespace fawn::actors
