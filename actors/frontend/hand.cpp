#include "actors/frontend/hand.hpp"

#include <algorithm>

namespace fawn::actors {
namespace {

/// About half of all keys are cold, so this many in a row are rare, unless the cache has few keys.
constexpr unsigned patience_keys = 32;

double bytes_of(const Candidate& candidate) {
  return static_cast<double>(candidate.key.size() + candidate.value_bytes);
}

}  // namespace

Heat Hand::hottest_victim() const {
  if (passed_ < patience_keys) {
    return Heat::cold;
  }
  return passed_ < 2 * patience_keys ? Heat::warm : Heat::hot;
}

Hand::Choice Hand::choose(Candidates page, const Recency& recency, const Pressure& pressure,
                          double luck) {
  const Arc covered{next_, std::clamp(page.last, next_, range_.last)};
  const double part = covered.share() / range_.share();
  next_ = covered.last == range_.last ? range_.first : covered.last + 1;
  // Ranges do not wait for each other. One that has run ahead must not lose all that it has.
  if (2 * static_cast<double>(page.keys.size()) < pressure.keys * part) {
    return {};
  }
  double page_bytes = 0;
  for (const Candidate& candidate : page.keys) {
    page_bytes += bytes_of(candidate);
  }
  double owed_bytes = pressure.excess * page_bytes / part;
  Choice choice;
  for (Candidate& candidate : page.keys) {
    const Position position = store::position_of(candidate.key);
    if (!covered.contains(position)) {
      continue;
    }
    if (!candidate.expired && recency.heat_of(position) > hottest_victim()) {
      ++passed_;
      continue;
    }
    if (owed_bytes <= luck * bytes_of(candidate)) {
      next_ = position;
      return choice;
    }
    passed_ = 0;
    owed_bytes -= bytes_of(candidate);
    choice.victims.push_back(std::move(candidate.key));
  }
  choice.needs_more = owed_bytes > 0 && covered != range_;
  return choice;
}

}  // namespace fawn::actors
