#include "actors/cache/cache.hpp"

#include <algorithm>
#include <utility>

namespace fawn::actors {
namespace {

constexpr std::size_t slots_min = 16;
constexpr std::size_t allocator_overhead_bytes = 16;
/// The hand takes an odd stride. Sweeping in order would empty the table behind it and leave long
/// runs of full slots ahead.
constexpr std::size_t hand_stride = 0x9E3779B1;

std::size_t cost_of(std::size_t key_bytes, std::size_t value_bytes) {
  return sizeof(Cache::Entry) + key_bytes + value_bytes + allocator_overhead_bytes;
}

}  // namespace

Cache::Cache(std::size_t bytes_max)
    : bytes_max_(bytes_max), slots_(slots_min), recent_misses_(slots_min) {}

std::size_t Cache::bytes() const {
  return entry_bytes_ + slots_.size() * (sizeof(Slot) + sizeof(std::uint16_t));
}

void Cache::insert(Position position, std::string_view key, Epoch version,
                   const store::Found& found) {
  erase(position);
  const std::size_t cost = cost_of(key.size(), found.value.size());
  if (cost > bytes_max_ / 8) {
    return;
  }
  const auto crowded = [this] { return 4 * (entries_ + 1) > 3 * slots_.size(); };
  if (crowded() && 2 * bytes() - entry_bytes_ + cost <= bytes_max_) {
    grow();
  }
  const auto full = [&] { return crowded() || bytes() + cost > bytes_max_; };
  if (full() && !missed_lately(position)) {
    return;
  }
  while (full() && entries_ != 0) {
    evict_one();
  }
  void* memory = ::operator new(sizeof(Entry) + key.size() + found.value.size());
  auto* entry = new (memory)
      Entry{version, found.attributes, static_cast<std::uint32_t>(found.value.size()),
            static_cast<std::uint16_t>(key.size()), found.status == store::Found::Status::hit};
  char* data = reinterpret_cast<char*>(entry + 1);
  std::ranges::copy(found.value, std::ranges::copy(key, data).out);
  slots_[slot_of(position)] = {position, std::unique_ptr<Entry, Free>(entry)};
  entry_bytes_ += cost;
  ++entries_;
}

bool Cache::replace(Position position, Epoch version, const store::Found& found) {
  const std::size_t slot = slot_of(position);
  Entry* entry = slots_[slot].entry.get();
  if (entry == nullptr) {
    return false;
  }
  if (entry->version != version || entry->key() != found.key) {
    remove(slot);
    return false;
  }
  if (entry->value_bytes != found.value.size()) {
    insert(position, found.key, version, found);
    return true;
  }
  entry->attributes = found.attributes;
  entry->present = found.status == store::Found::Status::hit;
  std::ranges::copy(found.value, reinterpret_cast<char*>(entry + 1) + entry->key_bytes);
  return true;
}

bool Cache::missed_lately(Position position) {
  const auto print = static_cast<std::uint16_t>(position >> 32 | 1);
  return std::exchange(recent_misses_[home(position)], print) == print;
}

void Cache::erase(Position position) {
  if (const std::size_t slot = slot_of(position); slots_[slot].entry) {
    remove(slot);
  }
}

/// Closes the gap, so that probes need no tombstones.
void Cache::remove(std::size_t slot) {
  const std::size_t mask = slots_.size() - 1;
  entry_bytes_ -= cost_of(slots_[slot].entry->key_bytes, slots_[slot].entry->value_bytes);
  --entries_;
  slots_[slot].entry.reset();
  for (std::size_t later = (slot + 1) & mask; slots_[later].entry; later = (later + 1) & mask) {
    if (((later - home(slots_[later].position)) & mask) >= ((later - slot) & mask)) {
      slots_[slot] = std::move(slots_[later]);
      slot = later;
    }
  }
}

void Cache::evict_one() {
  for (;;) {
    hand_ = (hand_ + hand_stride) & (slots_.size() - 1);
    Entry* entry = slots_[hand_].entry.get();
    if (entry != nullptr && !std::exchange(entry->referenced, false)) {
      return remove(hand_);
    }
  }
}

void Cache::grow() {
  for (Slot& slot : std::exchange(slots_, std::vector<Slot>(2 * slots_.size()))) {
    if (slot.entry) {
      const std::size_t place = slot_of(slot.position);
      slots_[place] = std::move(slot);
    }
  }
  recent_misses_.assign(slots_.size(), 0);
}

}  // namespace fawn::actors
