#pragma once

#include "actors/ring/placement.hpp"

namespace fawn::actors {

/// Takes `leaver` out of `backends`. Its load falls on the few that follow its tokens, so the
/// others' tokens are moved or added to, until nobody holds a tenth more than its share, as far as
/// zones and weights allow. Little is copied beyond what the leaver held. Deterministic.
void remove_and_relieve(std::vector<Placed>& backends, NodeId leaver, unsigned replicas);

}  // namespace fawn::actors
