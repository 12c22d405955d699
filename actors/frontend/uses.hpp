#pragma once

#include <map>

#include "actors/context.hpp"

namespace fawn::actors {

/// A get need not pass its key's owner, which must know what is in use if the cluster evicts. This
/// tells it, a few milliseconds later. Nothing is lost but a hint if a message is.
class Uses {
public:
  explicit Uses(const NodeContext& node) : node_(node) {}

  void note(NodeId owner, Position position);

private:
  void send();

  const NodeContext& node_;
  std::map<NodeId, std::vector<Position>> unsent_;
  std::size_t count_ = 0;
  bool is_due_ = false;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
