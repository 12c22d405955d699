#pragma once

#include <cstdint>

#include "store/position.hpp"

namespace fawn::actors {

using store::Arc;
using store::Position;

/// Drawn at random when a data directory is made, and kept in it.
enum class NodeId : std::uint64_t { none = 0 };
enum class ClusterId : std::uint64_t { none = 0 };
/// One unbroken stretch of a node's memory. A node draws a new one whenever it starts afresh.
enum class SessionId : std::uint64_t { none = 0 };
/// Counts changes to the cluster map.
enum class Epoch : std::uint64_t { none = 0 };

template <class Id>
constexpr std::uint64_t raw(Id id) {
  return static_cast<std::uint64_t>(id);
}

constexpr Epoch next(Epoch epoch) {
  return Epoch{raw(epoch) + 1};
}

}  // namespace fawn::actors
