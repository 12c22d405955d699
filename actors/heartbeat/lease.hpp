#pragma once

#include <map>

#include "actors/ring/held_lease.hpp"

namespace fawn::actors {

/// The right to answer reads for one version of a range without asking anyone. Every other member
/// of the chain grants it, and the next version starts only when the grants are released or have
/// run out. It is asked for only while there are reads, and needs no manager, unless the chain is
/// below its quorum: then a holder outside the chain could revive it, and only the managers know.
class Lease {
public:
  /// `member` is the holder's node.
  Lease(const Range& range, NodeId member, store::Duration length, store::Instant now);

  /// When the grant of each runs out. The managers count as one, under NodeId::none.
  const std::map<NodeId, store::Instant>& grantors() const { return grantors_; }
  /// True if the term has grown.
  bool on_grant(NodeId from, store::Instant asked_at, store::Instant now);
  /// It is due for renewal once half of it is spent.
  HeldLease::Term term() const;

private:
  /// Clocks may each run 5% fast or slow, so the holder counts a shorter lease than the grantor.
  store::Duration held_for_;
  store::Instant first_asked_;
  std::map<NodeId, store::Instant> grantors_;
};

}  // namespace fawn::actors
