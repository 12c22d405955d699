#include "actors/backend/vid.hpp"

#include <algorithm>
#include <array>

#include "actors/wire/cluster.hpp"
#include "store/check.hpp"

namespace fawn::actors {

void VidActor::receive(VidMessage& message) {
  std::visit(Match{[&](const to_vid::Assign& m) { assign(m); },
                   [&](to_vid::Copied m) { finish_copy(m.range); },
                   [&](Tick) {
                     ticking_ = false;
                     std::ranges::for_each(wards_, [this](const Ward& ward) { report(ward); });
                   }},
             message);
  start_copies();
  std::ranges::for_each(wards_, [this](Ward& ward) { show(ward); });
}

/// A new version of a range has a new member, which must be told again to copy.
void VidActor::assign(const to_vid::Assign& assignment) {
  const auto earlier_view = std::exchange(view_, assignment.view);
  std::vector<Ward> earlier = std::exchange(wards_, {});
  const auto find_in = [](std::vector<Ward>& wards, const Range* range) {
    return std::ranges::find_if(wards,
                                [&](const Ward& w) { return w.range->arc.overlaps(range->arc); });
  };
  for (const auto& [range, member] : assignment.members) {
    Ward& ward = wards_.emplace_back(Ward{range, member});
    if (const auto before = find_in(earlier, range); before != earlier.end()) {
      ward.shown = before->shown;
      ward.stage = before->member == member ? before->stage : Stage::queued;
    }
    if (range->find(node_.id)->phase == Replica::Phase::serving) {
      ward.stage = view_->leaving ? Stage::handing_over : Stage::serving;
    }
  }
  for (Ward& ward : earlier) {
    if (view_->leaving && find_in(wards_, ward.range) == wards_.end()) {
      ward.stage = Stage::left;
      show(ward);
    }
  }
  if (wards_.empty()) {
    self->quit();
  }
}

/// Pre-copies go one at a time. A flush does not wait its turn: a stuck neighbour must not keep a
/// chain from its quorum. Nor does a second source, which others may wait for. Nor does any copy on
/// a full disk, where one may free the room that another waits for.
void VidActor::start_copies() {
  bool copying = std::ranges::any_of(wards_, [](const Ward& ward) {
    return ward.stage == Stage::precopying || ward.stage == Stage::flushing;
  });
  for (Ward& ward : wards_) {
    const Replica& replica = *ward.range->find(node_.id);
    const bool at_once = replica.in_chain() || replica.second_source || view_->full;
    if (ward.stage == Stage::queued && (at_once || !copying)) {
      copying = true;
      ward.stage = replica.in_chain() ? Stage::flushing : Stage::precopying;
      ward.member->send(to_member::Copy{});
    }
  }
}

void VidActor::finish_copy(RangeRef range) {
  for (Ward& ward : wards_) {
    if (ward.range->ref() == range) {
      FAWN_CHECK(ward.stage == Stage::precopying || ward.stage == Stage::flushing);
      ward.stage = ward.stage == Stage::precopying ? Stage::precopied : Stage::caught_up;
      report(ward);
    }
  }
}

void VidActor::report(const Ward& ward) {
  if (ward.stage == Stage::precopied || ward.stage == Stage::caught_up) {
    const Epoch since = ward.range->find(node_.id)->since;
    node_.send_to_managers(request_packet(0, command::Copied{node_.id, ward.range->arc, since}));
    if (!std::exchange(ticking_, true)) {
      node_.send_after(node_.settings.heartbeat, self, Tick{});
    }
  }
}

void VidActor::show(Ward& ward) const {
  constexpr std::array names{"queued",    "precopying", "precopied",    "flushing",
                             "caught_up", "serving",    "handing_over", "left"};
  if (std::exchange(ward.shown, ward.stage) != ward.stage) {
    node_.observer.on_stage(ward.range->arc, names.at(static_cast<std::size_t>(ward.stage)));
  }
}

}  // namespace fawn::actors
