#pragma once

#include "store/engine/throttle.hpp"
#include "store/merge/ordered.hpp"
#include "store/tier/removals.hpp"

namespace fawn::store {

/// Engine::copy for a store with one tier. It goes through the arc in order, so merges and
/// compaction need not wait for it. A write ahead of it is passed on, and may be found again.
class OrderedCopy {
public:
  OrderedCopy(Core& core, Ordered& ordered, Throttle& throttle, Arc arc, Follower follower)
      : core_(core),
        ordered_(ordered),
        throttle_(throttle),
        arc_(arc),
        follower_(std::move(follower)) {}

  Job<> run();
  /// Of writes and drops that the log has taken.
  void mirror(const Write& write);
  void mirror(Arc dropped);
  void end();

private:
  Job<> wait_for_follower();

  Core& core_;
  Ordered& ordered_;
  Throttle& throttle_;
  Arc arc_;
  Follower follower_;

  bool is_reading_ = false;
  /// What has been written while an extract was read. The follower has that already, and it is
  /// newer.
  Removals overtaken_;
  bool is_ended_ = false;
  std::optional<Result<>> paced_;
  Lifetime lifetime_;
};

}  // namespace fawn::store
