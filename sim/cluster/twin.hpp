#pragma once

#include <optional>

#include "sim/cluster/node.hpp"

namespace fawn::sim {

/// A process that is started at another address from a copy of a node's disk. It runs on the
/// clients' machine. Destroying it kills it.
class Twin final : actors::Observer {
public:
  Twin(World& world, Node& original);

  /// Why it has exited, if it has.
  const std::optional<Error>& refusal() const { return refusal_; }

private:
  void on_fatal(const Error& error) override;
  void on_branch(actors::Branch branch) override;

  World& world_;
  Medium medium_;
  std::optional<Error> refusal_;
  std::optional<HostProcess> life_;
};

}  // namespace fawn::sim
