#include "actors/backend/backend.hpp"

#include "actors/backend/member_actor.hpp"
#include "actors/backend/storage.hpp"
#include "actors/backend/vid.hpp"
#include "actors/wire/scan.hpp"

namespace fawn::actors {

Backend::Backend(const NodeContext& node, std::shared_ptr<store::Engine> engine, Gauges& gauges,
                 std::size_t cache_bytes, store::Callback<> on_storage_end)
    : node_(node),
      engine_(std::move(engine)),
      gauges_(gauges),
      cache_(cache_bytes),
      storage_(children_.start(std::make_unique<Storage>(node, engine_, gauges, cache_),
                               std::move(on_storage_end))),
      verifier_(node, *engine_, gauges.room) {
  gauges_.room.update(engine_->health());
}

Backend::~Backend() {
  for (const auto& [last, member] : members_) {
    node_.replicas->remove(node_.id, {last, member.version});
  }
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
  for (const auto& [last, member] : old) {
    node_.replicas->remove(node_.id, {last, member.version});
    to_member::Retire retire;
    for_overlapping(members_, member.arc,
                    [&](const Member& heir) { retire.heirs.push_back(heir.actor); });
    member.actor->send(std::move(retire));
  }
  view_ = view;
  // A window, an update that overruns it, a put that overruns that, and a window sent again.
  gauges_.room.set_unclaimed_bytes(4 * node_.limits.window_bytes * members_.size() *
                                   gauges_.stores);
  assign_members();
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
  ActorRef<VidMessage>& vid = vids_[replica.vid];
  if (!vid) {
    vid = children_.start(std::make_unique<VidActor>(node_));
  }
  ChainMember::Birth birth{
      .revived = replica.phase == Replica::Phase::serving && range.revived > view_->epoch,
      .floor = first_version(flushed),
      .trail = node_.random_id()};
  for_overlapping(forerunners, range.arc, [&](const Member& /*old*/) { ++birth.forerunners; });
  // Only a member that is gone is sure to answer no more reads.
  const auto release_lease = [holder = node_.leaseholder, ref = range.ref()](const Result<>&) {
    holder->send(to_leaseholder::End{ref});
  };
  auto member = std::make_unique<MemberActor>(node_, range, gauges_, cache_, birth, storage_, vid);
  node_.replicas->add(node_.id, range.ref(), *member);
  const auto actor = children_.start(std::move(member), release_lease);
  actor->send(to_member::Begin{});
  return {range.arc, range.version, actor};
}

void Backend::assign_members() {
  std::map<Position, to_vid::Assign> assignments;
  std::vector<Verifier::Serving> serving;
  for (const Range& range : view_->ranges) {
    if (const Replica* replica = range.find(node_.id)) {
      const ActorRef<MemberMessage>& member = members_.at(range.arc.last).actor;
      assignments[replica->vid].members.emplace_back(&range, member);
      if (replica->phase == Replica::Phase::serving) {
        serving.push_back({range.arc, member, range.serving().size() > 1});
      }
    }
  }
  std::erase_if(vids_, [&](const auto& vid) {
    const auto& members = assignments[vid.first].members;
    vid.second->send(to_vid::Assign{view_, members});
    return members.empty();
  });
  const std::size_t joining = members_.size() - serving.size();
  verifier_.set_members(std::move(serving), joining);
}

void Backend::on_range_message(const Envelope& envelope) {
  const auto message = envelope.packet.message().getRange();
  const Epoch version{message.getVersion()};
  const auto member = members_.find(message.getLast());
  if (member != members_.end() && member->second.version == version) {
    member->second.actor->send(envelope);
  } else if (version > view_->epoch && !early_quota_.spent()) {
    early_.push_back(envelope);
    early_quota_.take(envelope.packet.held_bytes());
  } else {
    refuse_as_stale(node_, envelope);
  }
}

void Backend::on_tick() {
  gauges_.room.update(engine_->health());
  gauges_.progress.update(*view_, node_.id, node_.now(), gauges_.traffic);
  storage_->send(Tick{});
  verifier_.on_tick();
  if (const bool tight = gauges_.room.is_tight(); std::exchange(was_tight_, tight) != tight) {
    for (const auto& [last, member] : members_) {
      member.actor->send(to_member::RoomChanged{});
    }
  }
}

void Backend::on_release(const Envelope& envelope) {
  const auto release = envelope.packet.message().getRelease();
  for_overlapping(members_, {release.getFirst(), release.getLast()},
                  [&](const Member& member) { member.actor->send(envelope); });
}

void refuse_as_stale(const NodeContext& node, const Envelope& envelope) {
  node.reached(Branch::stale_sender_refused);
  const auto message = envelope.packet.message().getRange();
  if (message.isGets() || message.isWrites()) {
    const std::uint64_t batch =
        message.isGets() ? message.getGets().getBatch() : message.getWrites().getBatch();
    node.send(envelope.from, refusal_packet(batch, schema::Refusal::Reason::STALE));
  } else if (message.isScan()) {
    node.send(envelope.from, scan_refusal(envelope.packet, "the range's chain is being changed"));
  }
}

}  // namespace fawn::actors
