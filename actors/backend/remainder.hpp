#pragma once

#include "actors/backend/arc_set.hpp"

namespace fawn::actors {

/// What a replica must still copy to be complete.
struct Remainder {
  ArcSet left;
  ArcSet for_digests;  ///< A stream or a delta has given these up.
};

}  // namespace fawn::actors
