#pragma once

#include <span>
#include <vector>

#include "actors/ring/ids.hpp"

namespace fawn::actors {

/// The parts of `arc` that lie outside `hole`: up to two, in order.
std::vector<Arc> without(const Arc& arc, const Arc& hole);

/// Some positions of the ring.
class ArcSet {
public:
  ArcSet() = default;
  explicit ArcSet(const Arc& arc) : arcs_{arc} {}

  void add(Arc arc);
  void remove(const Arc& hole);
  ArcSet within(const Arc& bounds) const;

  bool empty() const { return arcs_.empty(); }
  /// In order, and none touches another.
  std::span<const Arc> arcs() const { return arcs_; }
  double share() const;
  bool operator==(const ArcSet&) const = default;

private:
  std::vector<Arc> arcs_;
};

}  // namespace fawn::actors
