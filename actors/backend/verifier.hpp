#pragma once

#include "actors/node/context.hpp"

namespace fawn::actors {

/// Scrubs a back-end's log, then has each serving member heal its damaged records and compare its
/// range with the next replica. It runs when an operator asks, and by itself at an interval.
class Verifier {
public:
  struct Serving {
    Arc arc;
    ActorRef<MemberMessage> member;
  };

  Verifier(NodeContext& node, store::Engine& engine) : node_(node), engine_(engine) {}

  /// In order. A check that was with a member who has retired starts again with its heir.
  void set_members(std::vector<Serving> members);
  /// Does nothing if `id` is the latest. One that is running gives way.
  void start(std::uint64_t id);
  void on_tick();
  const Verification& progress() const { return progress_; }

private:
  void scrub();
  void check_next();

  NodeContext& node_;
  store::Engine& engine_;
  std::vector<Serving> members_;
  Verification progress_;
  std::optional<store::Instant> due_;
  bool scrubbing_ = false;
  std::vector<store::Entry> damaged_;
  std::optional<Position> cursor_;  ///< Set while ranges are being checked.
  ActorRef<MemberMessage> checking_;
  std::uint64_t checks_ = 0;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
