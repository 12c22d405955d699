#pragma once

#include "actors/cache/cache.hpp"

namespace fawn::actors {

/// Keeps a Cache the same as a store. That takes no message, because every write to the store
/// passes it. What it holds need not be committed yet: the chain member knows that.
class CoherentCache : public Cache {
public:
  /// How many writes had come when a read began.
  using Moment = std::uint64_t;

  explicit CoherentCache(std::size_t bytes_max)
      : Cache(bytes_max), written_at_(bytes_max == 0 ? 1 : write_slots) {}

  Moment now() const { return writes_; }

  /// False, with nothing done, if a write may have overlapped the read.
  bool fill(Moment began, Position position, Epoch version, const store::Found& found) {
    const bool is_current = written_at_[slot_for(position)] <= began;
    if (is_current) {
      insert(position, found.key, version, found);
    }
    return is_current;
  }

  /// For a write that comes down the chain. True if its key was there, and so stays.
  bool rewrite(Epoch version, const store::Write& write) {
    written_at_[slot_for(write.position)] = ++writes_;
    const bool is_put = write.kind == store::Write::Kind::put;
    return replace(
        write.position, version,
        is_put ? store::Found{store::Found::Status::hit, write.key, write.value, write.attributes}
               : store::Found{store::Found::Status::miss, write.key});
  }

  /// For any other write.
  void forget(Position position) {
    written_at_[slot_for(position)] = ++writes_;
    erase(position);
  }

private:
  static constexpr std::size_t write_slots = 1024;

  std::size_t slot_for(Position position) const { return position & (written_at_.size() - 1); }

  Moment writes_ = 0;
  std::vector<Moment> written_at_;  ///< For the keys that hash to each slot.
};

}  // namespace fawn::actors
