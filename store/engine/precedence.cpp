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
  if (!is_item(head.kind) && item.place >= head.horizon(later.place)) {
    return Fate::current;
  }
  if (head.kind == RecordKind::forget) {
    const bool is_named = head.attributes.version == item.record.head.attributes.version;
    return is_named ? Fate::orphaned : Fate::current;
  }
  if (have_same_key(later, item)) {
    return Fate::replaced;
  }
  // In a run, no tombstone of its own hides it once the put that ended it has gone.
  const bool names_a_key = head.kind == RecordKind::put || later.has_key ||
                           (item.place == place_of_runs && head.key_sum > lost_key_sum);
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

bool is_superseded(const Candidate& marker, std::span<const Candidate> later) {
  const Head& head = marker.record.head;
  return std::ranges::any_of(later, [&](const Candidate& each) {
    const Head& other = each.record.head;
    if (head.kind == RecordKind::forget || other.kind == RecordKind::forget) {
      return head.kind == other.kind && head.attributes.version == other.attributes.version;
    }
    return head.key_sum == other.key_sum && have_same_key(marker, each);
  });
}

Record tombstone_for(const Head& head, Place place) {
  return Record::bare(RecordKind::erase, head.position, 0, place + 1, head.key_sum);
}

}  // namespace fawn::store
