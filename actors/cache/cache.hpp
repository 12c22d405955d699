#pragma once

#include <memory>
#include <string_view>
#include <vector>

#include "actors/ring/ids.hpp"
#include "store/engine.hpp"
#include "store/prefetch.hpp"

namespace fawn::actors {

/// What a key held when it was read, absence included, within a byte budget. Once it is full, a key
/// gets in only at its second recent miss, so a scan passes through without evicting anything.
/// Eviction is CLOCK. It knows nothing of coherence: see CoherentCache.
class Cache {
public:
  struct Entry {
    Epoch version{};  ///< Of the range that it was read from.
    store::Attributes attributes;
    std::uint32_t value_bytes = 0;
    std::uint16_t key_bytes = 0;
    bool present = false;
    bool referenced = false;

    std::string_view key() const { return {reinterpret_cast<const char*>(this + 1), key_bytes}; }
    std::string_view value() const { return {key().end(), value_bytes}; }
    store::Found found() const {
      using Status = store::Found::Status;
      return {present ? Status::hit : Status::miss, key(), value(), attributes};
    }
  };

  explicit Cache(std::size_t bytes_max);

  void prefetch_slot(Position position) const { store::prefetch(&slots_[home(position)]); }
  void prefetch_entry(Position position) const {
    const auto* entry = reinterpret_cast<const char*>(slots_[slot_of(position)].entry.get());
    for (std::size_t offset = 0; entry != nullptr && offset < prefetched_bytes; offset += 64) {
      store::prefetch(entry + offset);
    }
  }

  /// Valid until the next change.
  const Entry* find(Position position, std::string_view key, Epoch version) {
    Entry* entry = slots_[slot_of(position)].entry.get();
    if (entry == nullptr || entry->version != version || entry->key() != key) {
      return nullptr;
    }
    if (!entry->referenced) {  // A line that is only read need not be written back.
      entry->referenced = true;
    }
    return entry;
  }

  /// May decline. `found` is a hit or a miss.
  void insert(Position position, std::string_view key, Epoch version, const store::Found& found);
  /// Takes the place of an entry of that key and version. False, with the position erased, if
  /// there is none.
  bool replace(Position position, Epoch version, const store::Found& found);
  void erase(Position position);

  bool is_on() const { return bytes_max_ != 0; }
  /// Of entries and tables together.
  std::size_t bytes() const;

private:
  /// The head, a short key and the start of the value. The processor follows a longer one itself.
  static constexpr std::size_t prefetched_bytes = 256;

  struct Free {
    void operator()(Entry* entry) const { ::operator delete(entry); }
  };
  struct Slot {
    Position position = 0;
    std::unique_ptr<Entry, Free> entry;
  };

  std::size_t home(Position position) const { return position & (slots_.size() - 1); }
  /// The slot that holds the position, or the empty one where it would go.
  std::size_t slot_of(Position position) const {
    std::size_t slot = home(position);
    while (slots_[slot].entry && slots_[slot].position != position) {
      slot = (slot + 1) & (slots_.size() - 1);
    }
    return slot;
  }
  bool missed_lately(Position position);
  void remove(std::size_t slot);
  void evict_one();
  void grow();

  std::size_t bytes_max_;
  std::size_t entry_bytes_ = 0;
  std::size_t entries_ = 0;
  std::size_t hand_ = 0;
  std::vector<Slot> slots_;
  std::vector<std::uint16_t> recent_misses_;
};

}  // namespace fawn::actors
