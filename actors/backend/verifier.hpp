#pragma once

#include <map>
#include <set>

#include "actors/backend/gauges.hpp"
#include "actors/context.hpp"

namespace fawn::actors {

/// Scrubs a back-end's log, then has each serving member heal its damaged records and compare its
/// range with the next replica. It runs when an operator asks, and by itself at an interval.
///
/// A copy takes a damaged record for present, so a range that is being copied here is waited for.
/// Damage in a range that comes back only after the end is healed then. So is damage in a range
/// that has no other member to heal from.
class Verifier {
public:
  struct Serving {
    Arc arc;
    ActorRef<MemberMessage> member;
    bool has_source = false;  ///< Another member serves the range.
  };

  Verifier(const NodeContext& node, store::Engine& engine, const DiskRoom& room)
      : node_(node), engine_(engine), room_(room) {}

  /// In order. A check that was with a member who has retired starts again with its heir.
  /// `joining` more are still copying their ranges.
  void set_members(std::vector<Serving> members, std::size_t joining);
  /// Does nothing if `id` is the latest. One that is running gives way.
  void start(std::uint64_t id);
  void on_tick();
  const Verification& progress() const { return progress_; }

private:
  void scrub();
  void check_next();
  bool needs_check(const Serving& serving) const;
  void check(const Serving& serving);
  void finish();

  const NodeContext& node_;
  store::Engine& engine_;
  const DiskRoom& room_;
  std::vector<Serving> members_;
  std::size_t joining_ = 0;
  Verification progress_;
  std::optional<store::Instant> due_;
  bool scrubbing_ = false;
  bool scrubbed_ = false;
  std::set<Position> damaged_;            ///< That no member has been given yet.
  std::set<Position> unhealed_;           ///< Counted already, and waiting for a source.
  std::map<Position, Position> checked_;  ///< The first position of each arc, by its last.
  ActorRef<MemberMessage> checking_;
  std::uint64_t checks_ = 0;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
