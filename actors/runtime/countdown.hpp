#pragma once

#include <memory>

#include "store/io/executor.hpp"

namespace fawn::actors {

/// A task whose last call out of `calls` runs `done`. Its copies share the count, on one thread.
inline store::Task countdown(std::size_t calls, store::Task done) {
  return [left = std::make_shared<std::size_t>(calls), done = std::move(done)] {
    if (--*left == 0) {
      done();
    }
  };
}

}  // namespace fawn::actors
