#include "actors/heartbeat/lease.hpp"

namespace fawn::actors {

Lease::Lease(const Range& range, NodeId member, store::Duration length, store::Instant now)
    : held_for_(length * 7 / 8), first_asked_(now) {
  for (const NodeId grantor : range.chain()) {
    if (grantor != member) {
      grantors_[grantor] = store::Instant::min();
    }
  }
  if (!range.writable) {
    grantors_[NodeId::none] = store::Instant::min();
  }
}

/// A grant counts from when it was asked for, since the grantor counts from a later moment. One
/// for an earlier life of this node has a time that means nothing here.
bool Lease::on_grant(NodeId from, store::Instant asked_at, store::Instant now) {
  const auto grantor = grantors_.find(from);
  if (grantor == grantors_.end() || asked_at < first_asked_ || asked_at > now) {
    return false;
  }
  const store::Instant before = term().until;
  grantor->second = std::max(grantor->second, asked_at + held_for_);
  return term().until > before;
}

HeldLease::Term Lease::term() const {
  store::Instant until = store::Instant::max();
  for (const auto& [grantor, granted_until] : grantors_) {
    until = std::min(until, granted_until);
  }
  return {until, until == store::Instant::min() ? until : until - held_for_ / 2};
}

}  // namespace fawn::actors
