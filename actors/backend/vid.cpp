#include "actors/backend/vid.hpp"

#include <algorithm>

#include "actors/wire/cluster.hpp"

namespace fawn::actors {

void VidActor::receive(VidMessage& message) {
  std::visit(Match{[&](to_vid::Supervise& m) { supervise(std::move(m.members)); },
                   [&](const to_vid::Copied& m) { on_copied(m); },
                   [&](const Tick&) {
                     ticking_ = false;
                     for (const Join& join : joins_) {
                       join.report ? report(join) : void();
                     }
                   }},
             message);
}

void VidActor::supervise(std::vector<to_vid::Joining> members) {
  std::vector<Join> joins;
  for (to_vid::Joining& member : members) {
    const auto known = std::ranges::find_if(
        joins_, [&](const Join& join) { return join.joining.range == member.range; });
    joins.push_back(known != joins_.end() ? *known : Join{});
    joins.back().joining = std::move(member);
  }
  joins_ = std::move(joins);
  start_next();
}

void VidActor::on_copied(const to_vid::Copied& copied) {
  for (Join& join : joins_) {
    if (join.joining.range == copied.range) {
      join.report = request_packet(0, command::Copied{node_.id, copied.arc, copied.since});
      report(join);
    }
  }
  start_next();
}

/// A member that flushes is in its chain already, so it does not wait its turn: a stuck neighbour
/// must not keep a chain from its quorum. Nor does a second source, which others may wait for. Nor
/// does any on a full disk, where one copy may free the room that another waits for.
void VidActor::start_next() {
  bool precopying =
      std::ranges::any_of(joins_, [](const Join& join) { return join.started && !join.report; });
  for (Join& join : joins_) {
    if (!join.started && (join.joining.at_once || !precopying)) {
      join.started = precopying = true;
      join.joining.member->send(to_member::Copy{});
    }
  }
}

void VidActor::report(const Join& join) {
  node_.send_to_managers(join.report);
  if (!std::exchange(ticking_, true)) {
    node_.send_after(node_.settings.heartbeat, self, Tick{});
  }
}

}  // namespace fawn::actors
