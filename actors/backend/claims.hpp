#pragma once

#include <map>

#include "actors/backend/member_part.hpp"
#include "actors/backend/ration.hpp"

namespace fawn::actors {

/// Keeps a chain from taking a write that some member has no room for, since such a write would
/// hold up the deletes behind it.
///
/// While every member has room for the windows of all its ranges, a head writes without asking.
/// Otherwise the chain is *tight*, which its acknowledgements say. The head then claims room for
/// each update, and every member holds that room until the update is committed.
class Claims : MemberPart {
public:
  /// `successor` is none at the tail.
  Claims(const MemberPart& given, NodeId successor);

  /// Of this member and those after it.
  bool is_tight() const { return gauges_.room.is_tight() || downstream_tight_; }
  bool is_full() const { return gauges_.room.for_puts() == 0 || downstream_full_; }
  /// Nodes of the first release do not say when they have room again, so they must be asked.
  bool must_probe() const { return downstream_full_ && node_.release == 0; }
  /// True if the predecessor should hear of it.
  bool on_acknowledgement(schema::RangeMessage::Acknowledgement::Reader acknowledgement);

  void on_claim(schema::RangeMessage::Claim::Reader claim, Sequence committed);
  void on_committed(Sequence through);

  // At the head.

  /// For the next update.
  Ration take_ration();
  void claim(Claim claim);
  bool is_waiting() const { return asked_ && !answer_; }
  void on_tick();

private:
  struct Promised {
    std::uint64_t puts = 0;
    std::uint64_t erases = 0;
    std::optional<DiskRoom::Promise> promise;
  };

  void promise_and_pass_on(Claim claim);

  NodeId successor_;
  bool downstream_tight_;  ///< Until the successor says otherwise.
  bool downstream_full_ = false;
  std::map<Sequence, Promised> promised_;
  std::optional<Claim> asked_;
  std::optional<Claim> answer_;
  bool asked_this_tick_ = false;
};

}  // namespace fawn::actors
