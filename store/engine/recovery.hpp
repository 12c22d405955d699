#pragma once

#include <set>

#include "store/engine/settler.hpp"

namespace fawn::store {

struct Recovered {
  std::shared_ptr<void> lock;
  std::uint64_t reserve_bytes = 0;
};

/// Opens or creates the directory, mends the end of the log, makes all of it durable, and fills
/// the index. The summaries of the segments in `distrusted` are not used.
Job<Recovered> recover(Core& core, Appender& log, Settler& settler,
                       const std::set<std::uint32_t>& distrusted);

}  // namespace fawn::store
