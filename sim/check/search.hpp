#pragma once

#include <cstdint>
#include <vector>

#include "sim/check/model.hpp"

namespace fawn::sim {

enum class Verdict { linearizable, violation, undecided };

struct SearchResult {
  Verdict verdict = Verdict::linearizable;
  /// The latest time up to which some order explained every answer.
  std::int64_t reached_ns = 0;
  /// The start of the latest read that held the search back. A stale one lies far ahead.
  std::int64_t stranded_ns = 0;
};

/// Looks for an order of `moves`, which are sorted by their start, that respects real time and
/// explains every answer: Wing and Gong's search with Lowe's memory of visited states. Gives up
/// after `patience` steps that get no further.
SearchResult search(const std::vector<Move>& moves, Model::Value initial, std::uint64_t patience);

}  // namespace fawn::sim
