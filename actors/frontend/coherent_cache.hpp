#pragma once

#include <bit>

#include "actors/frontend/cache.hpp"
#include "actors/frontend/ticket.hpp"
#include "store/check.hpp"

namespace fawn::actors {

/// Keeps a Cache true. That takes no protocol, because a head takes writes only from the range's
/// owner. A write evicts its key; a get fills the cache only if no write of its key was in flight
/// at any time during it; and a hit needs the lease of the version that the entry was read from.
class CoherentCache : Cache {
public:
  explicit CoherentCache(const HostOptions& options)
      : Cache(options.cache_bytes),
        activity_(options.cache_bytes == 0 ? 1 : std::bit_ceil(options.limits.calls)) {}

  using Cache::bytes, Cache::find, Cache::prefetch_entry, Cache::prefetch_slot;

  void begin_write(Ticket& ticket) {
    KeyActivity& key = activity(ticket);
    key = {key.writes + 1, nullptr};
    ticket.writing = true;
    erase(ticket.position);
  }

  /// True if the get has been folded into another of its key, whose answer will do for both.
  bool begin_get(Ticket& ticket, bool leased, bool may_fill) {
    KeyActivity& key = activity(ticket);
    if (key.filler != nullptr && leased && key.filler->operation().key == ticket.operation().key) {
      ticket.folded = std::exchange(key.filler->folded, &ticket);
      return true;
    }
    if (key.filler == nullptr && key.writes == 0 && may_fill) {
      key.filler = &ticket;
    }
    return false;
  }

  void on_found(const Ticket& ticket, Epoch version, const store::Found& found) {
    if (activity(ticket).filler == &ticket) {
      FAWN_CHECK(activity(ticket).writes == 0);
      insert(ticket.position, found.key, version, found);
    }
  }

  /// Ends what an attempt has noted of its key, and visits the gets that were folded into it.
  template <class Visit>
  void end_attempt(Ticket& ticket, Visit visit) {
    KeyActivity& key = activity(ticket);
    FAWN_CHECK(!ticket.writing || key.writes != 0);
    key.writes -= std::exchange(ticket.writing, false) ? 1 : 0;
    key.filler = key.filler == &ticket ? nullptr : key.filler;
    for (Ticket* folded = std::exchange(ticket.folded, nullptr); folded != nullptr;) {
      visit(*std::exchange(folded, std::exchange(folded->folded, nullptr)));
    }
  }

private:
  /// What is in flight for the keys that hash to one slot.
  struct KeyActivity {
    std::uint32_t writes = 0;
    Ticket* filler = nullptr;  ///< The get whose answer may enter the cache.
  };

  KeyActivity& activity(const Ticket& ticket) {
    return activity_[ticket.position & (activity_.size() - 1)];
  }

  std::vector<KeyActivity> activity_;
};

}  // namespace fawn::actors
