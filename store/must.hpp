#pragma once

#include <stdexcept>

#include "fawn/result.hpp"

/// For benchmarks and tests, which have no way to carry on after an error: it is thrown.
namespace fawn::store {

inline void must(const Result<>& result) {
  if (!result) {
    throw std::runtime_error(result.error().message);
  }
}

template <class T>
T must(Result<T> result) {
  if (!result) {
    throw std::runtime_error(result.error().message);
  }
  return *std::move(result);
}

}  // namespace fawn::store
