#include <fmt/format.h>

#include <algorithm>

#include "store/check.hpp"
#include "store/engine/arcs.hpp"
#include "store/engine/lower_tier.hpp"
#include "store/engine/maintenance.hpp"

/// The part of Maintenance that compacts.
namespace fawn::store {
namespace {

using namespace std::chrono_literals;

/// What a walk can save of a record that is not sound.
Record remains_of(const Head& head, RecordKind kind, std::uint64_t tag) {
  return Record::bare(kind, head.position, head.attributes.version, tag, head.key_sum,
                      head.attributes.expires_ms);
}

std::uint64_t bytes_to_move(const Segment& victim) {
  return victim.live_bytes + victim.contents.tombstone_bytes;
}

}  // namespace

/// Appends again what is still needed of a segment.
class Maintenance::Mover final : public Visitor {
public:
  Mover(Maintenance& owner, Segment& victim, double garbage_share)
      : owner_(owner), core_(owner.core_), victim_(victim), garbage_share_(garbage_share) {}

  void on_current(const Scanned& item, Address address) override {
    if (is_taken_below(item, address)) {
      return;
    }
    // In this order, the new slot takes the place of the old one and no other moves.
    carry_on(item);
    core_.evict(victim_, address, item.record.head.position, item.record.head.record_bytes());
  }

  void on_marker(const Scanned& marker, Address address) override {
    const Head& head = marker.record.head;
    if (core_.horizons.needs_marker(head.position) &&
        !core_.horizons.is_dropped(head.position, victim_.place(marker.offset))) {
      const Record moved = moved_tombstone(marker);
      const Location location = owner_.log_.append(moved);
      core_.admit(*location.segment, location.offset, head.position, location.bytes_max);
      core_.partitions.at(head.position).moved = owner_.log_.end();
    } else {
      on_other(marker);
      core_.partitions.note_change(head.position, owner_.log_.end());
    }
    core_.evict(victim_, address, head.position, head.record_bytes());
  }

  void on_other(const Scanned& scanned) override {
    const Head& head = scanned.record.head;
    const Place place = victim_.place(scanned.offset);
    const bool is_void = core_.layout.format() > 1 && head.kind == RecordKind::erase &&
                         core_.horizons.is_dropped(head.position, place);
    if (is_tombstone(head.kind) && !is_void &&
        is_tombstone_needed(core_, victim_.number, head.horizon(place))) {
      owner_.log_.append(moved_tombstone(scanned));
    }
  }

  Job<> after_slice(std::size_t bytes) override {
    owner_.throttle_.earn(garbage_share_ * static_cast<double>(bytes));
    while (!core_.condition.failure() && owner_.log_.unwritten_bytes() > 8 * core_.slice_bytes() &&
           owner_.log_.written() < last_slice_end_) {
      co_await core_.changed();
    }
    last_slice_end_ = owner_.log_.end();
    if (core_.lower_tier() != nullptr) {
      FAWN_TRY(co_await core_.lower_tier()->after_slice());
    }
    if (core_.condition.failure()) {
      co_return *core_.condition.failure();
    }
    co_return co_await owner_.throttle_.pace(bytes);
  }

private:
  /// It keeps its horizon, so it cannot touch what was written since.
  Record moved_tombstone(const Scanned& scanned) const {
    const Head& head = scanned.record.head;
    const Place horizon = head.horizon(victim_.place(scanned.offset));
    const bool has_key = scanned.head_is_sound && scanned.record.has_key();
    return has_key ? scanned.record.with_tag(horizon) : remains_of(head, head.kind, horizon);
  }

  bool is_taken_below(const Scanned& item, Address address) {
    const Head& head = item.record.head;
    const Place place = victim_.place(item.offset);
    return core_.lower_tier() != nullptr && head.kind == RecordKind::put &&
           !core_.horizons.is_dropped(head.position, place) &&
           !core_.horizons.has_lapsed(head.attributes.version, head.attributes.expires_ms,
                                      cutoff_ms_) &&
           item.is_sound() && core_.lower_tier()->takes(item.record, place, address);
  }

  void carry_on(const Scanned& item) {
    const Head& head = item.record.head;
    const Place place = victim_.place(item.offset);
    if (core_.horizons.is_dropped(head.position, place)) {
      return;
    }
    if (core_.horizons.has_lapsed(head.attributes.version, head.attributes.expires_ms,
                                  cutoff_ms_)) {
      if (is_tombstone_needed(core_, victim_.number, place) ||
          core_.horizons.needs_marker(head.position)) {
        owner_.settler_.append_tombstone(tombstone_for(head, place));
      }
      core_.partitions.note_change(head.position, owner_.log_.end());
    } else if (item.is_sound()) {
      move(item.record, place);
    } else {
      note_damage(item);
      move(remains_of(head, head.kind == RecordKind::lost ? head.kind : RecordKind::damaged, 0),
           place);
    }
  }

  void move(const Record& record, Place from) {
    const Head& head = record.head;
    const Location location = owner_.log_.append(record);
    core_.admit(*location.segment, location.offset, head.position, location.bytes_max);
    core_.partitions.at(head.position).moved = owner_.log_.end();
    ++core_.counters.replay_cost;  // Unlike a bulk load, compaction can afford more checkpoints.
    if (core_.lower_tier() != nullptr) {
      core_.lower_tier()->on_moved(head.kind, from, location.place());
    }
    // A scrub may not have come to the victim yet, and will not come to its new place.
    if (head.kind != RecordKind::put) {
      for (std::vector<Entry>* damaged : owner_.scrubs_) {
        damaged->push_back({head.position, head.attributes.version});
      }
    }
  }

  void note_damage(const Scanned& item) {
    core_.condition.note(Finding::Kind::damaged_record, {FileKind::segment, victim_.number},
                         item.offset, item.record.head.record_bytes());
  }

  Maintenance& owner_;
  Core& core_;
  Segment& victim_;
  double garbage_share_;
  std::int64_t cutoff_ms_ = core_.horizons.expiry_cutoff_ms();
  Place last_slice_end_ = 0;
};

std::uint64_t Maintenance::moving_bytes() const {
  return moving_from_ != nullptr ? bytes_to_move(*moving_from_) : postponed_bytes_;
}

Job<> Maintenance::compact(CompactionPlan plan) {
  postponed_bytes_ = 0;
  if (!plan.victim) {
    co_return {};
  }
  Segment& victim = *plan.victim;
  if (space_.is_full()) {
    // Only a new manifest frees the victim. Without one, what is moved would use up the reserve.
    postponed_bytes_ = core_.reserve.keeps_losing_races() ? 0 : bytes_to_move(victim);
    FAWN_TRY(co_await catalogue_.prepare());
    postponed_bytes_ = 0;
  }
  if (&victim == log_.active()) {
    log_.roll();
    if (space_.is_full()) {
      space_.refresh();
    }
  }
  FAWN_CHECK(moving_from_ == nullptr && !victim.is_retired && &victim != log_.active());
  throttle_.set_work(Throttle::Work::compacting);
  moving_from_ = &victim;
  if (core_.lower_tier() != nullptr) {
    core_.lower_tier()->begin(victim);
  }
  Result<> result = co_await settler_.drain();
  if (result && (victim.live_records > 0 || victim.contents.tombstone_bytes > 0)) {
    Mover mover(*this, victim, plan.garbage_share);
    result = co_await walk_segment(core_, log_, settler_, plan.victim, mover);
  } else {
    throttle_.earn(victim.bytes);
  }
  moving_from_ = nullptr;
  throttle_.set_work(Throttle::Work::other);
  if (result && core_.lower_tier() != nullptr) {
    result = co_await core_.lower_tier()->release(victim);
  }
  if (result && victim.live_records > 0) {
    const FileName name{FileKind::segment, victim.number};
    result = Error{ErrorCode::damaged, fmt::format("{} lacks records that the index names",
                                                   core_.directory.path_of(name))};
  }
  if (result && segment_of(core_.annals.handover_place()) == victim.number) {
    const Handover handover = core_.annals.handover();
    core_.annals.set_handover(handover, log_.append(Record::of(handover)).place());
  }
  if (result && core_.options.stamped && core_.annals.segment() <= victim.number) {
    log_.restate_stamps();
  }
  // Whatever made the victim's records garbage must be durable before they go, and so must the
  // tombstones that settling has yet to write.
  if (result) {
    result = co_await settler_.drain();
  }
  if (result) {
    result = co_await log_.sync();
  }
  if (result) {
    // Nothing that the index names goes, and nothing goes before what replaced it is durable.
    FAWN_CHECK(victim.live_records == 0 && log_.synced() >= victim.place(0));
    catalogue_.retire(std::move(plan.victim));
    result = co_await catalogue_.save_and_remove();
  } else {
    victim.shunned_until = core_.executor.now() + 5s;
  }
  throttle_.set_work(Throttle::Work::none);
  co_return result;
}

Job<> Maintenance::compact_damaged(std::uint32_t number) {
  if (!may_change_files() || space_.is_full()) {
    co_return {};
  }
  FAWN_TRY(co_await sweep_drops(core_));
  CompactionPlan plan{.victim = core_.segments.from(number)};
  if (!plan.victim || plan.victim->number != number ||
      bytes_to_move(*plan.victim) > space_.room() ||
      (plan.victim.get() == log_.active() && plan.victim->runs->size() == 0)) {
    co_return {};
  }
  const Job<> compaction = compact(std::move(plan));
  co_return co_await compaction;
}

Job<> Maintenance::compact_all() {
  core_.counters.walked_bytes = 0;
  FAWN_TRY(co_await merge_all());
  const std::uint32_t last = segment_of(log_.end());
  FAWN_TRY(co_await settler_.drain());
  log_.roll();
  for (bool is_done = false; !is_done;) {
    FAWN_TRY(co_await turns_.take());
    Result<> result = co_await sweep_drops(core_);
    if (result) {
      CompactionPlan plan =
          plan_compaction(core_, log_.active(), Eagerness::total, room_to_compact(), last);
      is_done = !plan.victim;
      const Job<> compaction = compact(std::move(plan));
      result = co_await compaction;
    }
    FAWN_TRY(turns_.end(result));
  }
  for (std::size_t page = 0; page < core_.index.page_count();) {
    page = core_.index.pack(page);
    co_await pause(core_.executor);
  }
  co_return {};
}

}  // namespace fawn::store
