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
/// Numbers the updates of one version of a range.
enum class Sequence : std::uint64_t { none = 0, first = 1 };

template <class Id>
constexpr std::uint64_t raw(Id id) {
  return static_cast<std::uint64_t>(id);
}

template <class Count>
requires std::is_same_v<Count, Epoch> || std::is_same_v<Count, Sequence>
constexpr Count next(Count count) {
  return Count{raw(count) + 1};
}

}  // namespace fawn::actors
