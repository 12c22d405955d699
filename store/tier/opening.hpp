#pragma once

#include "store/engine/core.hpp"
#include "store/tier/binding.hpp"
#include "store/tier/cold_state.hpp"
#include "store/tier/cold_store.hpp"

namespace fawn::store {

struct ColdTier {
  Binding binding;
  ColdState state;
  std::shared_ptr<ColdStore> store;  ///< Null if the store has one tier.
};

/// Finds, makes or salvages the cold store of a log that has just been recovered.
Job<ColdTier> open_cold_tier(Core& core, Place log_end);

/// For a store that is to take the place of the one in `flash`. An empty `cold_directory` stands
/// for the one that it has.
Job<Tiering> tiering_beside(Disk& disk, std::string flash, std::string cold_directory);

/// Removes the cold store of the log in `flash`, if it has one.
Job<> remove_cold_store(Disk& disk, std::string flash);

}  // namespace fawn::store
