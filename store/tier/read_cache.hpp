#pragma once

#include "store/engine.hpp"

namespace fawn::store {

/// Records that were read or written lately, in a ring of fixed size. One that is read again in the
/// older half is copied to the front, which comes close to LRU with no allocation for each record.
class ReadCache {
public:
  /// Counts writes, so that a read that a write has overtaken leaves nothing here.
  using Clock = std::uint64_t;

  explicit ReadCache(std::uint64_t bytes);

  Clock clock() const { return clock_; }
  /// A hit or a miss. The views last until the next call.
  Found find(Position position, std::string_view key);
  void fill(Position position, const Found& hit, Clock read_at);
  /// A put takes the place of what it replaces, since new records are the likeliest to be read.
  void on_write(const Write& write);
  void clear();

private:
  static constexpr std::uint64_t bytes_per_slot = 128;

  struct Slot {
    std::uint64_t offset = 0;  ///< In the ring, counting every lap.
    Clock written_at = 0;
  };
  struct Label {
    Position position;
    Attributes attributes;
    std::uint32_t key_bytes;
    std::uint32_t value_bytes;
  };

  Slot& slot_of(Position position) { return slots_[position % slots_.size()]; }
  Found at(std::uint64_t offset) const;

  std::vector<Slot> slots_;
  std::uint64_t ring_bytes_;
  std::unique_ptr<char[]> ring_;
  std::uint64_t front_ = 1;
  std::uint64_t back_ = 1;  ///< What starts before this is gone.
  Clock clock_ = 0;
  Clock cleared_at_ = 0;
  std::string moving_;
};

}  // namespace fawn::store
