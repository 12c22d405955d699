#pragma once

#include "store/tier/ledger.hpp"

namespace fawn::store {

/// For a store that has just been given a cold tier: moves the current records of its runs there.
/// Nothing else may use the store meanwhile. After a crash it goes on with the runs that are left.
Job<> move_runs_down(const Flash& flash, Ledger& ledger);

}  // namespace fawn::store
