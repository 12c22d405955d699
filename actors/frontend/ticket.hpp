#pragma once

#include "actors/frontend/guests.hpp"
#include "store/prefetch.hpp"

namespace fawn::actors {

/// A call on its way through a front-end. While it waits, `call->outcome.value` says what for.
struct Ticket {
  Call* call = nullptr;
  Guest* guest = nullptr;
  Position position = 0;
  store::Instant opened;
  store::Instant deadline;
  Identity identity;
  Ticket* origin = nullptr;  ///< Its ticket on the shard that passed it, if it has one there.
  std::uint32_t charged_bytes = 0;
  /// The serving members, by their place in the chain, that could not read the record.
  std::uint16_t unreadable_at = 0;
  Disposition disposition = Disposition::DONE;  ///< What a guest is told with the outcome.
  std::uint8_t retries = 0;
  std::uint8_t timeouts = 0;
  std::uint8_t shard = 0;  ///< That it came from.
  bool forwarded = false;  ///< Another front-end is its origin, and does the long-term retrying.
  bool for_head = false;   ///< Every write, and a get that found its item expired.
  bool alone = false;      ///< Needs a batch of its own.
  bool numbered = false;   ///< Its identity is this front-end's.
  bool maybe_applied = false;  ///< An attempt has gone unanswered.
  bool evicts = false;         ///< It is the front-end's own delete.

  const Operation& operation() const { return call->operation; }
};

using Tickets = std::vector<Ticket*>;

// Under load, more calls are in flight than the CPU's caches hold.

[[gnu::always_inline]] inline void prefetch_call(const Call& call) {
  for (std::size_t offset = 0; offset <= sizeof(Call); offset += 64) {
    store::prefetch(reinterpret_cast<const char*>(&call) + offset);
  }
}

[[gnu::always_inline]] inline void prefetch_strings(Call& call) {
  store::prefetch(call.operation.key.data());
  store::prefetch_to_write(call.outcome.value.data());
}

/// For a walk over `tickets` that has reached `index`: each step fetches what the one before it
/// pointed to.
[[gnu::always_inline]] inline void prefetch_ahead(const Tickets& tickets, std::size_t index) {
  constexpr std::size_t step = 4;
  const auto ahead = [&](std::size_t steps) {
    return index + steps * step < tickets.size() ? tickets[index + steps * step] : nullptr;
  };
  store::prefetch(ahead(3));
  if (const Ticket* ticket = ahead(2)) {
    prefetch_call(*ticket->call);
  }
  if (const Ticket* ticket = ahead(1)) {
    prefetch_strings(*ticket->call);
  }
}

}  // namespace fawn::actors
