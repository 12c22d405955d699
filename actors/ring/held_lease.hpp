#pragma once

#include <algorithm>

#include "actors/ring/cluster_map.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

/// A holder's side of a lease: what the leaseholder last said of it. See heartbeat/lease.hpp.
class HeldLease {
public:
  struct Term {
    store::Instant until = store::Instant::min();
    store::Instant renew_at = store::Instant::min();
  };

  bool valid(store::Instant now) const { return now < term_.until; }
  void extend(Term term) { term_ = {term.until, std::max(term_.renew_at, term.renew_at)}; }

  /// True if the holder is to ask for it now, which is at most once a heartbeat.
  bool falls_due(store::Instant now, const Settings& settings) {
    if (now < term_.renew_at) {
      return false;
    }
    term_.renew_at = now + std::min<store::Duration>(settings.heartbeat, settings.lease / 4);
    return true;
  }

private:
  Term term_;
};

}  // namespace fawn::actors
