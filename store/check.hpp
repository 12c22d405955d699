#pragma once

namespace fawn::store {

[[noreturn]] void check_failed(const char* condition, const char* file, int line);

}  // namespace fawn::store

/// Stops the process when an invariant is broken, in release builds too. Never for bad input.
#define FAWN_CHECK(condition)         \
  (__builtin_expect(!!(condition), 1) \
       ? void()                       \
       : ::fawn::store::check_failed(#condition, __FILE__, __LINE__))
