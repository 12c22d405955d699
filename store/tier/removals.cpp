#include "store/tier/removals.hpp"

namespace fawn::store {

Removals::Removal Removals::Removal::of(const Record& record, Serial serial) {
  const Head& head = record.head;
  return {serial, std::string(record.key), head.key_sum,
          head.kind == RecordKind::forget ? std::optional(head.attributes.version) : std::nullopt};
}

bool Removals::Removal::covers(std::string_view other_key,
                               std::optional<Version> other_version) const {
  if (version) {
    return version == other_version;
  }
  if (!key.empty()) {
    return key == other_key;
  }
  return key_sum == unknown_key_sum || key_sum == key_sum_of(other_key);
}

void Removals::add(const Record& record, Serial serial) {
  const Head& head = record.head;
  if (head.kind == RecordKind::drop) {
    arcs_.push_back({serial, head.arc()});
  } else if (!record.key.empty() && covers(head.position, record.key, std::nullopt)) {
    return;
  } else {
    records_.emplace(head.position, Removal::of(record, serial));
  }
  bytes_ += 2 * sizeof(Removal) + record.key.size();
}

bool Removals::is_dropped(Position position, Serial as_of) const {
  return std::any_of(arcs_.begin(), arcs_.end(), [&](const Dropped& dropped) {
    return dropped.serial <= as_of && dropped.arc.contains(position);
  });
}

bool Removals::covers(Position position, std::string_view key, std::optional<Version> version,
                      Serial as_of) const {
  const auto range = records_.equal_range(position);
  return is_dropped(position, as_of) ||
         std::any_of(range.first, range.second, [&](const auto& entry) {
           return entry.second.serial <= as_of && entry.second.covers(key, version);
         });
}

bool Removals::covers(const Head& head) const {
  const auto range = records_.equal_range(head.position);
  return is_dropped(head.position, now) ||
         std::any_of(range.first, range.second, [&](const auto& entry) {
           const Removal& removal = entry.second;
           return removal.version ? removal.version == head.attributes.version
                                  : head.key_sum <= lost_key_sum || head.key_sum == removal.key_sum;
         });
}

}  // namespace fawn::store
