#pragma once

#include "fawn/result.hpp"

// What FAWN_TRY and FAWN_LET are to a store's jobs, for functions that are not coroutines.

/// Returns the error, if the Result holds one.
#define FAWN_RETURN_IF_ERROR(...)                    \
  do {                                               \
    if (const auto& tried = (__VA_ARGS__); !tried) { \
      return tried.error();                          \
    }                                                \
  } while (false)

/// Declares `name` as the Result, and returns the error if it holds one.
#define FAWN_LET_OR_RETURN(name, ...) \
  auto name = (__VA_ARGS__);          \
  if (!(name)) {                      \
    return (name).error();            \
  }
