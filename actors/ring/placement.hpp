#pragma once

#include <string>
#include <vector>

#include "actors/ring/ids.hpp"

namespace fawn::actors {

/// A back-end, as far as placement cares.
struct Placed {
  NodeId id{};
  std::string zone;  ///< Empty for a zone of its own.
  double weight = 1;
  std::vector<Position> tokens;
};

/// A VID: one token of one back-end. It ends the range that it heads.
struct Vid {
  Position token = 0;
  NodeId node{};
  bool operator==(const Vid&) const = default;
};

/// The consistent-hashing ring of a set of back-ends.
class Ring {
public:
  explicit Ring(const std::vector<Placed>& backends);

  /// The next `replicas` VIDs at or after `position` on distinct back-ends, in distinct zones as
  /// far as there are enough. Shorter if there are fewer back-ends.
  std::vector<Vid> chain(Position position, unsigned replicas) const;
};

/// Gives tokens to all the back-ends of a new cluster: about `vids` for each unit of weight.
void place_founders(std::vector<Placed>& backends, unsigned vids, unsigned replicas);

/// Tokens for one more back-end, such that load follows weight and no other token moves.
std::vector<Position> place_newcomer(const std::vector<Placed>& backends, const Placed& newcomer,
                                     unsigned vids, unsigned replicas);

}  // namespace fawn::actors
