#pragma once

#include "actors/backend/gauges.hpp"
#include "actors/context.hpp"
#include "actors/ring/commands.hpp"

namespace fawn::actors {

/// All that a chain member's rules can do. Its actor carries them out, and a test records them.
class Effects {
public:
  virtual ~Effects() = default;
  virtual void send(NodeId to, const Packet& packet) = 0;
  virtual void tell_managers(const Command& command) = 0;
  virtual void ask_storage(to_storage::Job&& job) = 0;
  /// Sends the member a message of its own.
  virtual void remind(store::Duration delay, MemberMessage message) = 0;
  /// As to_vid::Copied.
  virtual void report_copied() = 0;
  // As in to_heartbeat and to_leaseholder.
  virtual void doubt(NodeId peer) = 0;
  virtual void want_lease() = 0;
  virtual void doubt_grantors() = 0;
  /// The member's last act.
  virtual void bequeath(const to_member::Retire& to, std::shared_ptr<const Legacy> legacy) = 0;
};

/// Whether any write comes down the chain to `replica` in this version, after update 1.
inline bool gets_writes(const Range& range, const Replica& replica) {
  return range.writable && replica.in_chain();
}

/// What every part of one chain member's rules is given.
class MemberPart {
public:
  MemberPart(const NodeFacts& node, const Range& range, Gauges& gauges, Effects& out)
      : node_(node), range_(range), gauges_(gauges), out_(out) {}

protected:
  const NodeFacts& node_;
  const Range& range_;
  Gauges& gauges_;
  Effects& out_;
};

}  // namespace fawn::actors
