#pragma once

#include <string>
#include <vector>

#include "actors/ring/ids.hpp"

namespace fawn::actors {

/// A back-end, as far as placement cares.
struct Placed {
  NodeId id{};
  std::string zone;  ///< Empty for a zone that has only its machine.
  double weight = 1;
  std::vector<Position> tokens;
  std::string machine;  ///< Empty for one of its own.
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

  /// The next `replicas` VIDs at or after `position` on distinct back-ends; and on distinct
  /// machines and in distinct zones, as far as there are enough. Shorter if there are fewer
  /// back-ends.
  std::vector<Vid> chain(Position position, unsigned replicas) const;
  /// The same if the back-end of `twin` also had the token `extra`, which is not in use.
  std::vector<Vid> chain_with(Vid twin, Position extra, Position position, unsigned replicas) const;

private:
  friend class Balance;

  struct Slot {
    Vid vid;
    std::uint32_t backend;  ///< Its index in the list that the ring was made from.
    std::uint32_t zone;
    std::uint32_t machine;
  };

  std::size_t first_slot_from(Position position) const;
  template <class At>
  std::vector<Vid> chain_among(At at, std::size_t count, unsigned replicas) const;
  /// The chain among the slots at(0), at(1) ... at(count - 1), as indexes for `at`.
  template <class At>
  void select(At at, std::size_t count, unsigned replicas, std::vector<std::size_t>& chosen) const;

  std::vector<Slot> slots_;  // by token
  std::size_t backends_ = 0;
  std::size_t zones_ = 0;
  std::size_t machines_ = 0;
};

// Both functions are deterministic. No token that they give is 0, position_max, or in use.

/// Gives tokens to all the back-ends of a new cluster: about `vids` for each unit of weight.
void place_founders(std::vector<Placed>& backends, unsigned vids, unsigned replicas);

/// Tokens for one more back-end, such that load follows weight and no other token moves. It
/// gets up to three times the usual number, if that is what an even load takes.
std::vector<Position> place_newcomer(const std::vector<Placed>& backends, const Placed& newcomer,
                                     unsigned vids, unsigned replicas);

}  // namespace fawn::actors
