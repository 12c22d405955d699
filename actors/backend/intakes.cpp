#include "actors/backend/intakes.hpp"

#include "actors/backend/base.hpp"
#include "store/check.hpp"

namespace fawn::actors {

void Intakes::take_in(const ActorRef<MemberMessage>& member, RangeRef range,
                      const to_storage::TakeIn& job) {
  const auto extract = job.extract.message().getRange().getExtract();
  const Base base = decode(extract.getBase());
  Part& part = parts_[job.part.last];
  if (!part.intake) {
    FAWN_CHECK(std::ranges::none_of(stamps_within(engine_.stamps(), job.part), shows_a_copy));
    keeper_.on_drop(job.part);
    part.range = range;
    part.arc = job.part;
    part.base = base;
    part.intake = engine_.take_in(job.part);
  }
  FAWN_CHECK(part.range == range && part.arc == job.part);
  part.base = combined(part.base, base);
  const auto finish = [this, &part, member, step = job.step](bool failed) {
    gauges_.room.update(engine_.health());
    mark_stored(part);
    member->send(to_member::TakenIn{step, failed, part.marked});
    if (const Position last = part.arc.last; !failed && part.marked == last) {
      parts_.erase(last);
    }
  };
  // In a turn of its own, since it may destroy the intake.
  part.intake->add(
      extract.getLast(), view_of(extract.getRecords()),
      part.lifetime.guard([this, &part, finish](const Result<>& added) {
        node_.executor.post(part.lifetime.guard([finish, failed = !added] { finish(failed); }));
      }));
}

void Intakes::mark_stored(Part& part) {
  if (const auto stored = part.intake->stored(); stored && stored != part.marked) {
    part.marked = stored;
    keeper_.on_copied({part.arc.first, *stored}, part.base);
  }
}

/// Reads may or may not see what an intake has not stored, so no copy can build on it.
void Intakes::abandon(const Arc& rest) {
  parts_.erase(rest.last);
  keeper_.on_drop(rest);
  engine_.drop(rest, [](const Result<>& /*dropped*/) {});
}

void Intakes::end_all_but(const std::vector<Range>& ranges) {
  for (auto it = parts_.begin(); it != parts_.end();) {
    const Part& part = (it++)->second;
    const Range* range = range_at(ranges, part.range.last);
    if (range != nullptr && range->ref() == part.range) {
      continue;
    }
    if (const Arc arc = part.arc; part.marked == arc.last) {
      parts_.erase(arc.last);
    } else {
      abandon({part.marked ? *part.marked + 1 : arc.first, arc.last});
    }
  }
}

}  // namespace fawn::actors
