#pragma once

#include <optional>
#include <vector>

#include "actors/ring/address.hpp"
#include "actors/ring/ids.hpp"

namespace fawn::actors {

/// What a front-end tells clients, so that they can send each key to its owner.
struct Routes {
  /// The positions after the previous stretch, up to `last`.
  struct Stretch {
    Position last = 0;
    std::optional<Address> owner;
  };

  Epoch epoch{};  ///< None while the front-end has no place in a cluster.
  std::size_t value_bytes_max = 0;
  std::vector<Stretch> stretches;  ///< Empty unless `epoch` is past the one that the client knows.
};

}  // namespace fawn::actors
