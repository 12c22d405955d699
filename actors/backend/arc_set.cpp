#include "actors/backend/arc_set.hpp"

#include <algorithm>

namespace fawn::actors {

std::vector<Arc> without(const Arc& arc, const Arc& hole) {
  std::vector<Arc> parts;
  if (arc.first < hole.first) {
    parts.push_back({arc.first, std::min(arc.last, hole.first - 1)});
  }
  if (hole.last < arc.last) {
    parts.push_back({std::max(arc.first, hole.last + 1), arc.last});
  }
  return parts;
}

void ArcSet::add(Arc arc) {
  const Arc reach{arc.first == 0 ? 0 : arc.first - 1,
                  arc.last == store::position_max ? arc.last : arc.last + 1};
  std::erase_if(arcs_, [&](const Arc& old) {
    if (old.overlaps(reach)) {
      arc = {std::min(arc.first, old.first), std::max(arc.last, old.last)};
    }
    return old.overlaps(reach);
  });
  arcs_.insert(std::ranges::upper_bound(arcs_, arc.first, {}, &Arc::first), arc);
}

void ArcSet::remove(const Arc& hole) {
  std::vector<Arc> rest;
  for (const Arc& arc : arcs_) {
    std::ranges::copy(without(arc, hole), std::back_inserter(rest));
  }
  arcs_ = std::move(rest);
}

ArcSet ArcSet::within(const Arc& bounds) const {
  ArcSet common;
  for (const Arc& arc : arcs_) {
    if (arc.overlaps(bounds)) {
      common.arcs_.push_back({std::max(arc.first, bounds.first), std::min(arc.last, bounds.last)});
    }
  }
  return common;
}

double ArcSet::share() const {
  double total = 0;
  for (const Arc& arc : arcs_) {
    total += arc.share();
  }
  return total;
}

}  // namespace fawn::actors
