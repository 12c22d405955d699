#pragma once

#include "store/tier/flash.hpp"

namespace fawn::store {

/// Checks `options.tiering`, and makes the segments small beside the flash size.
Result<> fit_to_flash(EngineOptions& options);

/// Puts the cold store under a log that has been recovered and has yet to start its background
/// work. Yields `owner`, the log's engine, if the store has one tier.
Job<std::shared_ptr<Engine>> add_cold_tier(std::shared_ptr<Engine> owner, Flash flash);

}  // namespace fawn::store
