#pragma once

#include <deque>

#include "actors/frontend/guests.hpp"

namespace fawn::actors {

/// A call on its way through a front-end. While it waits, `call->outcome.value` says what for.
struct Ticket {
  Call* call = nullptr;
  Guest* guest = nullptr;
  Position position = 0;
  store::Instant deadline;
  Identity identity;
  /// Gets of the same key that wait for this one's answer, as a list.
  Ticket* folded = nullptr;
  std::uint32_t charged_bytes = 0;
  /// The serving members, by their place in the chain, that could not read the record.
  std::uint16_t unreadable_at = 0;
  std::uint8_t retries = 0;
  std::uint8_t timeouts = 0;
  bool for_head = false;       ///< Every write, and a get that found its item expired.
  bool alone = false;          ///< Needs a batch of its own.
  bool numbered = false;       ///< Its identity is this front-end's.
  bool writing = false;        ///< Counted as a write in flight.
  bool maybe_applied = false;  ///< An attempt has gone unanswered.

  const Operation& operation() const { return call->operation; }
  /// Another front-end is its origin, and does the long-term retrying.
  bool forwarded() const { return guest != nullptr && guest->forwarded; }
};

/// Numbers a front-end's writes, and knows the lowest that is still open.
class WriteNumbers {
public:
  std::uint64_t open() {
    closed_.push_back(false);
    return lowest_open_ + closed_.size() - 1;
  }

  void close(std::uint64_t number) {
    closed_[number - lowest_open_] = true;
    for (; !closed_.empty() && closed_.front(); closed_.pop_front()) {
      ++lowest_open_;
    }
  }

  std::uint64_t lowest_open() const { return lowest_open_; }

private:
  std::uint64_t lowest_open_ = 1;
  std::deque<bool> closed_;
};

}  // namespace fawn::actors
