#include "store/engine/precedence.hpp"

namespace fawn::store {
namespace {

using Fate = Candidate::Fate;

/// Where damage hides a key, what is left of it decides.
bool have_same_key(const Candidate& left, const Candidate& right) {
  if (left.has_key && right.has_key) {
    return left.record.key == right.record.key;
  }
  const std::uint32_t low = std::min(left.record.head.key_sum, right.record.head.key_sum);
  const std::uint32_t high = std::max(left.record.head.key_sum, right.record.head.key_sum);
  return low == high || (low == unknown_key_sum && high != lost_key_sum);
}

Fate fate_under(const Candidate& later, const Candidate& item) {
  const Head& head = later.record.head;
  if (head.kind == RecordKind::forget) {
    const bool is_named = head.attributes.version == item.record.head.attributes.version;
    return is_named ? Fate::orphaned : Fate::current;
  }
  if (head.kind == RecordKind::erase && item.place >= head.horizon(later.place)) {
    return Fate::current;
  }
  if (have_same_key(later, item)) {
    return Fate::replaced;
  }
  const bool names_a_key = head.kind == RecordKind::put || later.has_key;
  return item.record.head.kind == RecordKind::lost && names_a_key ? Fate::orphaned : Fate::current;
}

}  // namespace

void decide_fates(std::span<Candidate> candidates) {
  std::size_t first_current = 0;
  for (std::size_t later = 0; later < candidates.size(); ++later) {
    while (first_current < later && candidates[first_current].fate != Fate::current) {
      ++first_current;
    }
    for (Candidate& item : candidates.subspan(first_current, later - first_current)) {
      if (item.fate == Fate::current) {
        item.fate = fate_under(candidates[later], item);
      }
    }
    if (!is_item(candidates[later].record.head.kind)) {
      candidates[later].fate = Fate::replaced;
    }
  }
}

Record tombstone_for(const Head& head, Place place) {
  return Record::bare(RecordKind::erase, head.position, 0, place + 1, head.key_sum);
}

}  // namespace fawn::store
