#pragma once

#include <deque>
#include <map>

#include "actors/observer.hpp"
#include "actors/options.hpp"
#include "actors/wire/items.hpp"

namespace fawn::actors {

/// The outcomes of the writes that a front-end may still retry. Every member of a chain keeps them,
/// so that whichever becomes head applies a retry once. They live in memory only: a chain that
/// starts again from disk moves its horizon, and admits that it cannot tell.
///
/// They stay within Limits::receipts_bytes. Returned values go first, which turns an outcome into
/// `unknown` and leaves the rest of it. Then the oldest writes count as given up by their origin.
/// Either way a retry is not applied again.
class Receipts {
public:
  enum class Verdict { fresh, duplicate, abandoned, forgotten };

  Receipts(const Limits& limits, Observer& observer) : limits_(&limits), observer_(&observer) {}

  Verdict judge(const Identity& identity) const;
  /// For a duplicate.
  const Outcome& outcome_of(const Identity& identity) const;
  void record(const Identity& identity, const Outcome& outcome);

  /// Writes born before it may have been applied without leaving a receipt.
  Epoch horizon() const { return horizon_; }
  void raise_horizon(Epoch epoch) { horizon_ = std::max(horizon_, epoch); }
  /// Forgets the front-ends that have been quiet longest, once there are many.
  void prune(Epoch now);

  void merge(const Receipts& other);
  void merge(schema::Inheritance::Reader inheritance);
  void encode(schema::Inheritance::Builder out) const;

private:
  struct Origin {
    std::uint64_t settled = 0;
    Epoch latest_birth{};
    /// By number, which is nearly the order in which they come.
    std::deque<std::pair<std::uint64_t, Outcome>> outcomes;

    /// Of the first outcome whose number is not lower.
    std::size_t place_for(std::uint64_t number) const;
    const Outcome* find(std::uint64_t number) const;
  };

  Origin& note(const Identity& identity);
  void settle(Origin& origin, std::uint64_t number);
  void make_room();

  const Limits* limits_;
  Observer* observer_;
  std::size_t bytes_ = 0;  ///< Of the outcomes.
  std::map<std::uint64_t, Origin> origins_;
  Epoch horizon_{};
};

}  // namespace fawn::actors
