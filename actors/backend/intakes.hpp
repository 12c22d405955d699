#pragma once

#include <map>

#include "actors/backend/gauges.hpp"
#include "actors/backend/mark_keeper.hpp"

namespace fawn::actors {

/// Whether the managers may count on the records under this stamp.
inline bool shows_a_copy(const store::Stamp& stamp) {
  return !stamp.dropped && (stamp.damaged || stamp.version != store::Stamp::blank);
}

/// The parts of streams that a store is taking in. What each has stored is marked, so a stream
/// that is cut short goes on from there.
class Intakes {
public:
  Intakes(const NodeContext& node, store::Engine& engine, Gauges& gauges, MarkKeeper& keeper)
      : node_(node), engine_(engine), gauges_(gauges), keeper_(keeper) {}
  Intakes(const Intakes&) = delete;
  Intakes& operator=(const Intakes&) = delete;
  ~Intakes() { end_all_but({}); }

  void take_in(const ActorRef<MemberMessage>& member, RangeRef range,
               const to_storage::TakeIn& job);
  void abandon(const Arc& rest);
  /// Ends those of the versions that are not among `ranges`.
  void end_all_but(const std::vector<Range>& ranges);

private:
  struct Part {
    RangeRef range;
    Arc arc;
    Base base;
    std::optional<Position> marked;
    std::unique_ptr<store::Intake> intake;
    store::Lifetime lifetime;
  };

  void mark_stored(Part& part);

  const NodeContext& node_;
  store::Engine& engine_;
  Gauges& gauges_;
  MarkKeeper& keeper_;
  std::map<Position, Part> parts_;  ///< By their last positions.
};

}  // namespace fawn::actors
