#pragma once

#include <map>

#include "actors/wire/items.hpp"

namespace fawn::actors {

/// The outcomes of the writes that a front-end may still retry. Every member of a chain keeps them,
/// so that whichever becomes head applies a retry once. They live in memory only: a chain that
/// starts again from disk moves its horizon, and admits that it cannot tell.
class Receipts {
public:
  enum class Verdict { fresh, duplicate, abandoned, forgotten };

  Verdict judge(const Identity& identity) const;
  /// For a duplicate.
  const Outcome& outcome_of(const Identity& identity) const;
  void record(const Identity& identity, Outcome outcome);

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
    std::map<std::uint64_t, Outcome> outcomes;
  };

  Origin& note(const Identity& identity);

  std::map<std::uint64_t, Origin> origins_;
  Epoch horizon_{};
};

}  // namespace fawn::actors
