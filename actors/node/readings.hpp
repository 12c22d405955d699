#pragma once

#include <array>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "actors/item/operation.hpp"
#include "actors/ring/survey.hpp"
#include "actors/ring/view.hpp"

/// What a host knows of itself without asking anyone. Counts are since the process started.
namespace fawn::actors {

/// Clients' operations, by Operation::Kind and then by Outcome::Status. Both come off the wire, so
/// the last row and column take whatever a later release may send.
class OperationCounts {
public:
  static constexpr std::size_t size = 16;

  void add(Operation::Kind kind, Outcome::Status status) { ++counts_[place(kind)][place(status)]; }
  std::uint64_t of(Operation::Kind kind, Outcome::Status status) const {
    return counts_[place(kind)][place(status)];
  }

private:
  static std::size_t place(auto value) {
    return std::min(static_cast<std::size_t>(value), size - 1);
  }

  std::array<std::array<std::uint64_t, size>, size> counts_{};
};

struct FrontendReadings {
  OperationCounts operations;
  std::size_t calls = 0;  ///< In flight.
  std::size_t cache_bytes = 0;
};

struct NodeReadings {
  std::string name;
  /// Why the node should be sent no clients now; empty if it is ready for them.
  std::string obstacle;
  NodeReport report;
  bool backend = false;
  std::optional<FrontendReadings> frontend;
  std::shared_ptr<const View> view;  ///< Null until it has a place in a cluster.
};

struct ConnectionReadings {
  std::uint64_t open = 0;
  std::uint64_t accepted = 0;
  std::uint64_t rejected = 0;
  std::uint64_t shed = 0;
  std::uint64_t wrong_passwords = 0;
  std::uint64_t bytes_read = 0;
  std::uint64_t bytes_written = 0;
};

struct Readings {
  std::vector<NodeReadings> nodes;
  std::optional<ConnectionReadings> connections;  ///< If it has a port for clients.
};

/// The whole cluster, as the managers' leader sees it.
struct Overview {
  ClusterMap map;
  Survey survey;
};

}  // namespace fawn::actors
