#pragma once

#include <deque>

#include "actors/frontend/passes.hpp"
#include "store/check.hpp"

namespace fawn::actors {

/// Numbers a front-end's writes, and knows the lowest that is still open.
class WriteNumbers {
public:
  std::uint64_t open() {
    closed_.push_back(false);
    return lowest_open_ + closed_.size() - 1;
  }

  void close(std::uint64_t number) {
    FAWN_CHECK(number - lowest_open_ < closed_.size() && !closed_[number - lowest_open_]);
    closed_[number - lowest_open_] = true;
    for (; !closed_.empty() && closed_.front(); closed_.pop_front()) {
      ++lowest_open_;
    }
  }

  std::uint64_t lowest_open() const { return lowest_open_; }
  bool none_open() const { return closed_.empty(); }

private:
  std::uint64_t lowest_open_ = 1;
  std::deque<bool> closed_;
};

/// The calls that a front-end has taken and not yet answered. It keeps them within their limits,
/// names their writes, and counts and times them. It reads the clock once a batch, not once a key.
class Ledger {
public:
  Ledger(const NodeContext& node, Passes& passes) : node_(node), passes_(passes) {}

  void read_clock() { now_ = node_.now(); }
  /// `shard` is the one that the call came from.
  Ticket& open(Call& call, Position position, unsigned shard, bool is_forwarded = false);
  /// Opens a ticket for each call of a guest, but for those that it refuses.
  Tickets admit(const Envelope& calls);
  /// For the next attempt at the head.
  const Identity& identify(Ticket& ticket);
  /// New writes are born in the latest epoch that it has heard of.
  void note_epoch(Epoch epoch) { epoch_ = std::max(epoch_, epoch); }
  /// The outcome is set.
  void finish(Ticket& ticket);
  /// Once a turn.
  void answer_guests();

  bool saturated() const {
    return all_.calls >= node_.limits.calls || all_.bytes >= node_.limits.call_bytes;
  }
  std::size_t calls() const { return all_.calls; }
  std::size_t call_bytes() const { return all_.bytes; }
  void count_cache_hit() { ++counts_.traffic.cache_hits; }
  const FrontendReadings& counts() const { return counts_; }

private:
  struct Load {
    std::size_t calls = 0;
    std::size_t bytes = 0;
  };

  void count(const Call& call, store::Instant opened);

  const NodeContext& node_;
  Passes& passes_;
  const std::uint64_t origin_ = node_.random_id();
  Epoch epoch_{};
  WriteNumbers numbers_;
  std::deque<Ticket> tickets_;
  Tickets free_;
  Load all_;
  Load forwarded_;  ///< Among those.
  Guests guests_{node_};
  store::Instant now_;
  FrontendReadings counts_;
};

}  // namespace fawn::actors
