#pragma once

#include "store/engine.hpp"

namespace fawn::store {

inline bool has_expired(const Attributes& attributes, WallTime now) {
  return attributes.expires_ms != 0 &&
         attributes.expires_ms <=
             std::chrono::floor<std::chrono::milliseconds>(now.time_since_epoch()).count();
}

}  // namespace fawn::store
