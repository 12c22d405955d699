#include "actors/backend/backend.hpp"

#include "actors/backend/chain_member.hpp"
#include "actors/backend/pager.hpp"
#include "actors/backend/storage.hpp"
#include "actors/backend/vid.hpp"
#include "actors/wire/cluster.hpp"

namespace fawn::actors {

Backend::Backend(NodeContext& node, std::shared_ptr<store::Engine> engine,
                 std::function<void(const Error&)> on_failure)
    : node_(node),
      engine_(std::move(engine)),
      storage_(node.spawn<Storage>(engine_, std::move(on_failure))),
      verifier_(node, *engine_) {
  node_.room.update(engine_->health());
}

template <class Visit>
void Backend::for_overlapping(Members& members, const Arc& arc, Visit visit) {
  for (auto it = members.lower_bound(arc.first);
       it != members.end() && it->second.arc.first <= arc.last; ++it) {
    visit(it->second);
  }
}

void Backend::on_view(const std::shared_ptr<const View>& view) {
  storage_->send(to_storage::Assign{view});
  Members old = std::exchange(members_, {});
  for (const Range& range : view->ranges) {
    const auto same = old.find(range.arc.last);
    if (same != old.end() && same->second.version == range.version) {
      members_.insert(old.extract(same));
    } else if (range.find(node_.id) != nullptr) {
      members_.emplace(range.arc.last, spawn_member(range, view->flushed, old));
    }
  }
  std::erase_if(retiring_, [](const auto& member) { return member->stopped(); });
  for (auto& [last, member] : old) {
    to_member::Retire retire;
    for_overlapping(members_, member.arc, [&](const Member& heir) {
      retire.heirs.emplace_back([actor = heir.actor.ref()](to_member::Inherit legacy) {
        actor->send(std::move(legacy));
      });
    });
    member.actor->send(std::move(retire));
    retiring_.push_back(std::move(member.actor));
  }
  view_ = view;
  epoch_ = view->epoch;
  // A window, an update that overruns it, a put that overruns that, and a window sent again.
  node_.room.set_unclaimed_bytes(4 * node_.limits.window_bytes * members_.size());
  brief_supervisors();
  const std::vector<Envelope> early = std::exchange(early_, {});
  for (const Envelope& envelope : early) {
    early_quota_.give_back(envelope.packet.held_bytes());
  }
  for (const Envelope& envelope : early) {
    on_range_message(envelope);
  }
}

Backend::Member Backend::spawn_member(const Range& range, Epoch flushed, Members& forerunners) {
  const Replica& replica = *range.find(node_.id);
  Supervised<VidMessage>& vid = vids_[replica.vid];
  if (!vid) {
    vid = node_.spawn<VidActor>();
  }
  ChainMember::Birth birth{
      .range = range,
      .revived = replica.phase == Replica::Phase::serving && range.revived > epoch_,
      .floor = first_version(flushed),
      .storage = storage_.ref(),
      .vid = vid.ref()};
  for_overlapping(forerunners, range.arc, [&](const Member& /*old*/) { ++birth.forerunners; });
  Member member{range.arc, range.version, replica, node_.spawn<ChainMember>(std::move(birth))};
  member.actor->send(to_member::Begin{});
  return member;
}

void Backend::brief_supervisors() {
  std::map<Position, to_vid::Supervise> briefs;
  std::vector<Verifier::Serving> serving;
  for (const auto& [last, member] : members_) {
    to_vid::Supervise& brief = briefs[member.replica.vid];
    if (member.replica.phase == Replica::Phase::serving) {
      serving.push_back({member.arc, member.actor.ref()});
    } else {
      const bool at_once = member.replica.in_chain() || member.replica.second_source || view_->full;
      brief.members.push_back({{last, member.version}, at_once, member.actor.ref()});
    }
  }
  std::erase_if(vids_, [&](const auto& vid) { return !briefs.contains(vid.first); });
  for (auto& [token, brief] : briefs) {
    vids_.at(token)->send(std::move(brief));
  }
  const std::size_t joining = members_.size() - serving.size();
  verifier_.set_members(std::move(serving), joining);
}

void Backend::on_range_message(const Envelope& envelope) {
  const auto message = envelope.packet.message().getRange();
  const Epoch version{message.getVersion()};
  const auto member = members_.find(message.getLast());
  if (member != members_.end() && member->second.version == version) {
    member->second.actor->send(envelope);
  } else if (version > epoch_ && !early_quota_.spent()) {
    early_.push_back(envelope);
    early_quota_.take(envelope.packet.held_bytes());
  } else {
    refuse_as_stale(node_, envelope);
  }
}

void Backend::on_tick() {
  verifier_.on_tick();
  if (const bool tight = node_.room.is_tight(); std::exchange(was_tight_, tight) != tight) {
    for (const auto& [last, member] : members_) {
      member.actor->send(to_member::RoomChanged{});
    }
  }
  const bool full = node_.room.is_full(node_.now());
  if (std::exchange(was_full_, full) != full) {
    full ? node_.warn("the disk is full: writes are refused, and reads and deletes go on")
         : node_.inform("the disk has room again");
  }
  if (view_ && view_->release != 0 && view_->full != full) {
    node_.send_to_managers(request_packet(0, command::SetFull{node_.id, view_->session, full}));
  }
}

void Backend::on_release(const Envelope& envelope) {
  const auto release = envelope.packet.message().getRelease();
  for_overlapping(members_, {release.getFirst(), release.getLast()},
                  [&](const Member& member) { member.actor->send(envelope); });
}

void refuse_as_stale(NodeContext& node, const Envelope& envelope) {
  node.reached(Branch::stale_sender_refused);
  const auto message = envelope.packet.message().getRange();
  if (message.isGets() || message.isWrites()) {
    const std::uint64_t batch =
        message.isGets() ? message.getGets().getBatch() : message.getWrites().getBatch();
    node.send(envelope.from, refusal_packet(batch, schema::Refusal::Reason::STALE));
  } else if (message.isScan()) {
    refuse_scan(node, envelope, "the range's chain is being changed");
  }
}

}  // namespace fawn::actors
