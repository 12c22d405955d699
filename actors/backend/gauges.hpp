#pragma once

#include <memory>

#include "actors/backend/copy_progress.hpp"
#include "actors/backend/pace.hpp"
#include "actors/ring/striping.hpp"

namespace fawn::actors {

/// What still fits in one of a back-end's stores, and how much of that is promised to writes on
/// their way.
class DiskRoom {
public:
  /// `stores` are those of its back-end.
  explicit DiskRoom(unsigned stores = 1) : stores_(stores) {}

  /// Holds room until it is destroyed.
  class Promise {
  public:
    Promise(const DiskRoom& room, std::uint64_t bytes) : total_(room.promised_), bytes_(bytes) {
      *total_ += bytes_;
    }
    Promise(const Promise&) = delete;
    Promise& operator=(const Promise&) = delete;
    ~Promise() { *total_ -= bytes_; }

  private:
    std::shared_ptr<std::uint64_t> total_;
    std::uint64_t bytes_;
  };

  void update(const store::Health& health);
  /// What may be written on this node without a promise, by all its ranges together.
  void set_unclaimed_bytes(std::uint64_t bytes) { unclaimed_bytes_ = bytes; }

  /// Promises are not taken off.
  std::uint64_t for_puts() const { return room_.puts; }
  store::Room unpromised() const;
  /// For puts, of which the first has `first` bytes. Either 0, or enough for that one.
  std::uint64_t promisable_puts(std::uint64_t first) const;
  /// Every write needs a promise.
  bool is_tight() const { return room_.puts < unclaimed_bytes_; }

  /// A put or a copy of this size has not fitted.
  void note_shortage(std::uint64_t bytes, store::Instant now);
  /// No put fits, or one that was refused lately would be refused again.
  bool is_full(store::Instant now) const;

private:
  unsigned stores_;
  store::Room room_{UINT64_MAX, UINT64_MAX, UINT64_MAX};
  std::shared_ptr<std::uint64_t> promised_ = std::make_shared<std::uint64_t>(0);
  std::uint64_t unclaimed_bytes_ = 0;
  std::uint64_t lacking_bytes_ = 0;
  store::Instant lacking_until_ = store::Instant::min();
};

/// What the actors of one store measure together. It outlasts their sessions.
struct Gauges {
  /// Of its back-end. Each is taken to be as busy as this one, and gets a like part of a limit.
  unsigned stores = 1;
  DiskRoom room{stores};
  Traffic traffic;
  ClientLoad load;
  CopyCap cap;
  CopyProgress progress;
  std::uint64_t copy_steps = 0;  ///< Numbers them, so that late answers are told apart.

  std::uint64_t part_of(std::uint64_t limit) const { return part_for_store(limit, stores); }
};

}  // namespace fawn::actors
