#pragma once

#include "actors/context.hpp"

namespace fawn::actors {

/// The actor of one token. It takes each of its replicas through a join and a leave. The managers
/// decide when a chain changes; the VID starts the copies, and tells them of each that is done. It
/// quits when it has no replica left.
class VidActor final : public Behavior<VidMessage> {
public:
  /// docs/architecture.md has the message that ends each.
  enum class Stage {
    queued,        ///< Waits for its turn to copy.
    precopying,    ///< Copies from a chain that does not wait for it.
    precopied,     ///< Tells the managers so, until they put it at the end of the chain.
    flushing,      ///< Gets every new write, and copies those that came during its pre-copy.
    caught_up,     ///< Tells the managers so, until they let it serve.
    serving,       ///< In its place on the ring.
    handing_over,  ///< Its node is leaving. It serves until its replacement does.
    left,          ///< The chain goes on without it.
  };

  explicit VidActor(const NodeContext& node) : node_(node) {}
  void receive(VidMessage& message) override;

private:
  /// One replica, in one version of its range.
  struct Ward {
    const Range* range = nullptr;  ///< In `view_`.
    ActorRef<MemberMessage> member;
    Stage stage = Stage::queued;
    std::optional<Stage> shown;  ///< The last that the Observer has heard of.
  };

  void assign(const to_vid::Assign& assignment);
  void start_copies();
  void finish_copy(RangeRef range);
  void report(const Ward& ward);
  void show(Ward& ward) const;

  const NodeContext& node_;
  std::shared_ptr<const View> view_;
  std::vector<Ward> wards_;
  bool ticking_ = false;
};

}  // namespace fawn::actors
