#pragma once

#include "actors/context.hpp"

namespace fawn::actors {

/// The right to answer reads for one version of a range without asking anyone. Every other member
/// of the chain grants it, and the next version starts only when the grants are released or have
/// run out. It is asked for only while there are reads, and needs no manager, unless the chain is
/// below its quorum: then a holder outside the chain could revive it, and only the managers know.
class Lease {
public:
  using Holder = schema::LeaseHolder;

  Lease(NodeContext& node, const Range& range, Holder holder);

  bool valid(store::Instant now) const { return now < until_; }
  /// Asks again once half of the lease is spent, at most once a heartbeat.
  void maintain(store::Instant now) {
    if (now >= ask_at_) {
      ask(now);
    }
  }
  void on_grant(NodeId from, schema::RangeMessage::LeaseGrant::Reader grant);
  void doubt_silent_grantors();
  /// Lets the next version start at once. The lease must not be used afterwards.
  void release();

private:
  struct Grantor {
    NodeId node{};  ///< None for the managers.
    store::Instant until = store::Instant::min();
  };

  void ask(store::Instant now);

  NodeContext* node_;
  Arc arc_;
  Epoch version_;
  Holder holder_;
  std::vector<Grantor> grantors_;
  store::Instant until_ = store::Instant::min();
  store::Instant ask_at_ = store::Instant::min();
};

Packet lease_grant_packet(RangeRef range, std::int64_t asked_at, Lease::Holder holder,
                          bool by_manager);

}  // namespace fawn::actors
