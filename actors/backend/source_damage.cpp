#include "actors/backend/source_damage.hpp"

#include <algorithm>

namespace fawn::actors {

void SourceDamage::end_slice() {
  offered_for_.clear();
  sources_.clear();
}

void SourceDamage::add(const store::Entry& entry, NodeId source) {
  records_.push_back(entry);
  sources_[entry].insert(source);
}

void SourceDamage::on_offer_taken() {
  offered_for_.insert(records_.back());
  records_.pop_back();
}

bool SourceDamage::is_on_all(std::size_t sources) const {
  return std::ranges::all_of(
      records_, [&](const store::Entry& entry) { return sources_.at(entry).size() >= sources; });
}

SourceDamage::Remedy SourceDamage::find_remedy(const Own& own, bool untried) {
  if (!may_mend(own, untried)) {
    return awaits_another_source() ? Remedy::wait : Remedy::give_up;
  }
  if (std::ranges::count(range_.donors, node_.id) != 0) {
    return Remedy::offer;
  }
  if (has_replaced_all(own) || !awaits_a_holder()) {
    out_.tell_managers(command::Mend{node_.id, range_.arc.last, range_.version});
  }
  return Remedy::wait;
}

bool SourceDamage::is_holder() const {
  return std::ranges::count(range_.holders, node_.id) != 0;
}

/// The source is all that is left of the chain, and has damaged records that this holder lacks.
/// Either they came after its time, and nobody has read them, or it has replaced them by writes
/// that got no further.
bool SourceDamage::may_mend(const Own& own, bool untried) const {
  const auto is_tried = [this](const store::Entry& entry) { return offered_for_.contains(entry); };
  return is_holder() && range_.serving().size() == 1 && node_.release != 0 &&
         !std::ranges::all_of(records_, is_tried) && (untried || has_replaced_all(own));
}

/// Only the stamp shows a delete, which leaves no record.
bool SourceDamage::has_replaced_all(const Own& own) const {
  return std::ranges::all_of(records_, [&](const store::Entry& entry) {
    const store::Stamp* stamp = stamp_at(own.stamps, entry.position);
    return (stamp != nullptr && !stamp->damaged && !stamp->dropped &&
            stamp->version >= entry.version) ||
           std::ranges::any_of(own.extra, [&](const store::Entry& extra) {
             return extra.position == entry.position && extra.version > entry.version;
           });
  });
}

/// This copy may be an old snapshot, and lack a write that a holder which is down still has.
bool SourceDamage::awaits_a_holder() const {
  const auto is_away = [this](NodeId holder) { return range_.find(holder) == nullptr; };
  return std::ranges::any_of(range_.holders, is_away) && node_.now() < born_ + holder_wait_min;
}

/// A holder or a second source that does not serve yet may have what the serving members have lost.
bool SourceDamage::awaits_another_source() const {
  return !is_holder() && (range_.holders.size() > range_.serving().size() ||
                          (!range_.find(node_.id)->second_source &&
                           std::ranges::any_of(range_.replicas, &Replica::second_source)));
}

}  // namespace fawn::actors
