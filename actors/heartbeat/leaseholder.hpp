#pragma once

#include "actors/context.hpp"
#include "actors/heartbeat/lease.hpp"

namespace fawn::actors {

/// The actor that gets the leases under which the chain members of one shard answer reads.
class Leaseholder final : public Behavior<LeaseMessage> {
public:
  explicit Leaseholder(const NodeContext& node) : node_(node) {}

  void receive(LeaseMessage& message) override;

private:
  struct Wanted {
    to_leaseholder::Want by;
    Lease lease;
  };

  void ask(to_leaseholder::Want& want);
  void on_grant(NodeId from, schema::RangeMessage::Reader message);
  void doubt_grantors(RangeRef range);
  void release(RangeRef range);

  const NodeContext& node_;
  std::map<RangeRef, Wanted> leases_;
};

}  // namespace fawn::actors
