#include "actors/frontend/evictor.hpp"

#include <algorithm>

#include "actors/wire/fill.hpp"
#include "store/check.hpp"

namespace fawn::actors {
namespace {

constexpr std::size_t turns_max = 8;
constexpr double page_keys_min = 16;
/// What a store adds to a key and its value, roughly.
constexpr std::size_t record_overhead_bytes = 32;
constexpr Milliseconds busy_pause{1};
/// After a round that freed nothing.
constexpr Milliseconds vain_pause{10};
constexpr Milliseconds idle_pause{1000};

bool may_grow(Operation::Kind kind) {
  using Kind = Operation::Kind;
  return kind != Kind::get && kind != Kind::fetch && kind != Kind::touch && kind != Kind::erase;
}

}  // namespace

void Evictor::on_view(const View& view) {
  std::map<Position, Stretch> old = std::exchange(stretches_, {});
  double old_share = 0;
  for (const auto& [last, stretch] : old) {
    old_share += stretch.range.arc.share();
  }
  const double ring_keys = old.empty() ? 0 : wedge_keys_ / old_share;
  const bool evicts = view.settings.evicts && view.release >= streaming_release;
  wedge_keys_ = 0;
  for (const Range& range : view.ranges) {
    if (!evicts || !destinations_.writes_to(destinations_.find(range.ref()))) {
      continue;
    }
    const auto same = old.find(range.arc.last);
    const bool is_new = same == old.end() || same->second.range.arc != range.arc;
    Stretch& stretch = is_new ? stretches_.emplace(range.arc.last, Stretch{range}).first->second
                              : stretches_.insert(old.extract(same)).position->second;
    const bool has_changed = std::exchange(stretch.range, range).version != range.version;
    if (is_new) {
      stretch.pressure.keys = ring_keys * range.arc.share();
    }
    if (is_new || (has_changed && stretch.phase != Phase::deleting)) {
      stretch.needs_more = true;
      rest(stretch, {});
    }
    wedge_keys_ += stretch.pressure.keys;
  }
  for (auto& [last, stretch] : old) {
    leave(stretch);
  }
  if (!evicts && !old.empty()) {
    recency_ = {};
  }
  std::erase_if(queued_, [this](std::uint64_t step) { return !steps_.contains(step); });
  give_turns();
}

bool Evictor::admit(const Ticket& ticket) {
  const Operation& operation = ticket.operation();
  if (!may_grow(operation.kind)) {
    if (operation.kind != Operation::Kind::erase) {
      note_use(ticket.position);
    }
    return true;
  }
  const auto found = stretches_.lower_bound(ticket.position);
  FAWN_CHECK(found != stretches_.end() && found->second.range.arc.contains(ticket.position));
  Stretch& stretch = found->second;
  const bool fits = stretch.written_bytes < stretch.pressure.room_bytes;
  if (fits) {
    note_use(ticket.position);
    stretch.written_bytes += static_cast<double>(ticket.charged_bytes + record_overhead_bytes);
  } else {
    stretch.has_held_back = true;
  }
  if (stretch.phase == Phase::resting && pause_for(stretch) < stretch.pause) {
    rest(stretch, {});
  }
  return fits;
}

bool Evictor::spares(const Ticket& ticket) const {
  FAWN_CHECK(ticket.call->caller == this);
  return recency_.heat_of(ticket.position) > static_cast<const Victim*>(ticket.call)->heat;
}

Evictor::Stretch* Evictor::at_step(std::uint64_t step) {
  const auto found = steps_.find(step);
  return found == steps_.end() ? nullptr : &stretches_.at(found->second);
}

void Evictor::leave(Stretch& stretch) {
  steps_.erase(stretch.step);
  if (stretch.phase == Phase::listing || stretch.phase == Phase::deleting) {
    FAWN_CHECK(turns_ != 0);
    --turns_;
  }
}

void Evictor::enter(Stretch& stretch, Phase phase, std::optional<store::Duration> patience) {
  leave(stretch);
  // It starts anywhere, so that an answer to an earlier life of this node matches no step.
  last_step_ = last_step_ == 0 ? node_.random_request_id() : last_step_ + shards_max;
  stretch.phase = phase;
  stretch.step = last_step_;
  steps_[stretch.step] = stretch.range.arc.last;
  turns_ += phase == Phase::listing || phase == Phase::deleting ? 1 : 0;
  if (patience) {
    node_.executor.after(*patience, lifetime_.guard([this, step = stretch.step] {
      if (Stretch* same = at_step(step)) {
        on_due(*same);
        give_turns();
      }
    }));
  }
}

void Evictor::on_due(Stretch& stretch) {
  if (stretch.phase == Phase::resting) {
    return ask(stretch);
  }
  if (stretch.phase == Phase::listing) {
    return on_candidates(stretch, std::nullopt);
  }
  FAWN_CHECK(stretch.phase == Phase::asking);
  for (const Replica& replica : stretch.range.replicas) {
    if (!stretch.fills.contains(replica.node)) {
      node_.doubt(replica.node);
    }
  }
  judge(stretch);
}

/// Ranges pause alike, whatever their size, so that each gives up the same part of its keys.
store::Duration Evictor::pause_for(const Stretch& stretch) const {
  const bool is_written = stretch.written_bytes > 0;
  if (stretch.needs_more || stretch.has_held_back ||
      (is_written && 4 * stretch.written_bytes > stretch.pressure.room_bytes)) {
    return busy_pause;
  }
  return is_written || stretch.pressure.excess > 0 ? std::min(node_.settings.heartbeat, idle_pause)
                                                   : idle_pause;
}

void Evictor::rest(Stretch& stretch, store::Duration least) {
  stretch.pause = pause_for(stretch);
  enter(stretch, Phase::resting, std::max(least, stretch.pause));
}

void Evictor::ask(Stretch& stretch) {
  enter(stretch, Phase::asking, node_.settings.silence());
  stretch.fills.clear();
  stretch.needs_more = false;
  const Chain* chain = destinations_.find(stretch.range.ref());
  FAWN_CHECK(chain != nullptr);
  stretch.seen_bytes =
      std::max(0.0, stretch.written_bytes - static_cast<double>(chain->write_bytes));
  const Packet request = fill_request_packet(stretch.step, stretch.range.arc.last);
  for (const Replica& replica : stretch.range.replicas) {
    node_.send(replica.node, request);
  }
}

void Evictor::on_packet(const Envelope& envelope) {
  const auto message = envelope.packet.message();
  Stretch* stretch =
      at_step(message.isFilled() ? message.getFilled().getId() : message.getCandidates().getId());
  if (stretch == nullptr || stretch->range.find(envelope.from) == nullptr) {
    return;
  }
  if (message.isFilled() && stretch->phase == Phase::asking) {
    stretch->fills[envelope.from] = decode(message.getFilled().getFill());
    if (stretch->fills.size() == stretch->range.replicas.size()) {
      judge(*stretch);
    }
  } else if (message.isCandidates() && stretch->phase == Phase::listing) {
    on_candidates(*stretch, decode(message.getCandidates()));
  }
  give_turns();
}

void Evictor::judge(Stretch& stretch) {
  std::vector<Fill> fills;
  for (const auto& [node, fill] : stretch.fills) {
    fills.push_back(fill);
  }
  wedge_keys_ -= stretch.pressure.keys;
  const double known_keys = stretch.pressure.keys;
  stretch.pressure = pressure_on(stretch.range.arc.share(), fills);
  if (fills.empty()) {
    stretch.pressure.keys = known_keys;
  }
  wedge_keys_ += stretch.pressure.keys;
  recency_.fit(wedge_keys_);
  stretch.written_bytes -= std::exchange(stretch.seen_bytes, 0);
  if (stretch.written_bytes < stretch.pressure.room_bytes &&
      std::exchange(stretch.has_held_back, false)) {
    on_room_();
  }
  if (stretch.pressure.excess > 0 && stretch.range.writable) {
    enter(stretch, Phase::queued);
    queued_.push_back(stretch.step);
  } else {
    rest(stretch, stretch.range.writable ? store::Duration() : node_.settings.heartbeat);
  }
}

void Evictor::give_turns() {
  while (!queued_.empty() && turns_ < turns_max && victims_.size() <= node_.limits.calls / 2) {
    Stretch* stretch = at_step(queued_.front());
    queued_.pop_front();
    FAWN_CHECK(stretch != nullptr && stretch->phase == Phase::queued);
    list(*stretch);
  }
}

void Evictor::list(Stretch& stretch) {
  std::vector<NodeId> members = stretch.range.serving();
  FAWN_CHECK(!members.empty());
  std::stable_partition(members.begin(), members.end(),
                        [this](NodeId member) { return node_.router.is_local(member); });
  // About half of the keys are passed over.
  const double wanted = 3 * stretch.pressure.excess * stretch.pressure.keys;
  const double most = static_cast<double>(node_.limits.calls) / turns_max;
  enter(stretch, Phase::listing,
        std::max(node_.options.request_timeout / 2, node_.settings.silence()));
  node_.send(members[stretch.failures % members.size()],
             candidates_request_packet(
                 stretch.step, stretch.hand.ahead(),
                 static_cast<std::uint32_t>(std::max(std::min(wanted, most), page_keys_min))));
}

void Evictor::on_candidates(Stretch& stretch, std::optional<Candidates> page) {
  if (!page) {
    ++stretch.failures;
    return rest(stretch, vain_pause);
  }
  const double luck = static_cast<double>(node_.random_id() >> 11) / 0x1p53;
  Hand::Choice choice = stretch.hand.choose(*std::move(page), recency_, stretch.pressure, luck);
  stretch.needs_more = choice.needs_more;
  stretch.deletes = choice.victims.size();
  if (choice.victims.empty()) {
    return rest(stretch, vain_pause);
  }
  enter(stretch, Phase::deleting);
  for (std::string& key : choice.victims) {
    Victim& victim = victims_.emplace_back();
    victim.heat = recency_.heat_of(store::position_of(key));
    victim.step = stretch.step;
    victim.tell = watcher_ ? watcher_(key) : nullptr;
    victim.place = std::prev(victims_.end());
    victim.operation = {.kind = Operation::Kind::erase, .key = std::move(key)};
    victim.caller = this;
    submit_(victim);
  }
}

void Evictor::on_answer(Call& call) {
  const Victim& victim = static_cast<Victim&>(call);
  evictions_ += victim.outcome.status == Outcome::Status::ok ? 1 : 0;
  if (victim.tell) {
    victim.tell(victim.outcome);
  }
  if (Stretch* stretch = at_step(victim.step); stretch != nullptr && --stretch->deletes == 0) {
    rest(*stretch, victim.outcome.status == Outcome::Status::failed ? vain_pause : busy_pause);
  }
  victims_.erase(victim.place);
  give_turns();
}

}  // namespace fawn::actors
