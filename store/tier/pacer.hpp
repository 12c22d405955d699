#pragma once

#include <algorithm>
#include <utility>

#include "store/engine/core.hpp"

namespace fawn::store {

/// Spaces the steps of a walk out to the background rate while gets arrive, and ends it at close.
class Pacer {
public:
  explicit Pacer(Core& core) : core_(core) {}

  Job<> after(std::size_t bytes) {
    core_.counters.walked_bytes += bytes;
    const std::uint64_t rate =
        std::max<std::uint64_t>(core_.options.background_bytes_per_second, 1);
    const bool has_traffic = std::exchange(gets_, core_.counters.gets) != core_.counters.gets;
    co_await pause(core_.executor, Duration(has_traffic ? bytes * std::nano::den / rate : 0));
    if (core_.condition.is_closing()) {
      co_return Error{ErrorCode::unavailable, core_.directory.path() + " is being closed"};
    }
    co_return {};
  }

private:
  Core& core_;
  std::uint64_t gets_ = 0;
};

}  // namespace fawn::store
