#pragma once

#include "store/engine/settler.hpp"

/// Work on an arc, done from the summaries.
namespace fawn::store {

Job<std::vector<Entry>> list_arc(Core& core, Settler& settler, Arc arc);

/// Engine::changes, for the log from `since` up to `end`.
Job<Changes> list_changes(Core& core, Arc arc, Place since, Place end, std::size_t limit);

/// Takes the records under the present drops out of the index, and the drops out of Core::drops.
Job<> sweep_drops(Core& core);

}  // namespace fawn::store
