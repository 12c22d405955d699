#pragma once

#include <algorithm>
#include <vector>

#include "actors/interfaces.hpp"

namespace fawn::actors {

/// A promise to commit nothing without `holder` before `until`.
struct Grant {
  NodeId holder{};  ///< None for whoever may hold a lease from before a revival.
  schema::LeaseHolder kind{};
  Arc arc;
  Epoch version{};
  store::Instant until;
};

/// The leases that a member has granted or inherited, and that may still be in use.
class Grants {
public:
  void add(const Grant& grant) {
    const auto same =
        std::ranges::find_if(grants_, [&](const Grant& g) { return alike(g, grant); });
    if (same == grants_.end()) {
      grants_.push_back(grant);
    } else {
      same->until = std::max(same->until, grant.until);
    }
  }

  void release(const Grant& grant) {
    std::erase_if(grants_, [&](const Grant& g) { return alike(g, grant); });
  }

  /// When the last lease of a version before `current` ends, if that is after `now`.
  std::optional<store::Instant> fence(Epoch current, store::Instant now) {
    std::erase_if(grants_, [&](const Grant& grant) { return grant.until <= now; });
    std::optional<store::Instant> until;
    for (const Grant& grant : grants_) {
      if (grant.version < current) {
        until = std::max(until.value_or(now), grant.until);
      }
    }
    return until;
  }

  const std::vector<Grant>& all() const { return grants_; }

private:
  static bool alike(const Grant& a, const Grant& b) {
    return a.holder == b.holder && a.kind == b.kind && a.arc == b.arc && a.version == b.version;
  }

  std::vector<Grant> grants_;
};

}  // namespace fawn::actors
