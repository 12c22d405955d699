#pragma once

#include <string>

#include "sim/check/history.hpp"
#include "sim/check/search.hpp"

namespace fawn::sim {

struct Finding {
  Verdict verdict = Verdict::linearizable;
  std::size_t keys = 0;
  /// The first key with a violation, or else the first that could not be decided.
  std::string key;
  /// Requests to that key that no order explains, whatever became of the others; then, among them
  /// by time, the writes of the values that they saw.
  History piece;
};

/// Checks each key by itself. Every key starts absent.
Finding check_linearizable(const History& history);

/// Several lines, for people.
std::string describe(const Finding& finding);

}  // namespace fawn::sim
