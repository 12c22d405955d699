#pragma once

#include "store/engine/settler.hpp"

/// Work on an arc, done from the summaries.
namespace fawn::store {

Job<std::vector<Entry>> list_arc(Core& core, Settler& settler, Arc arc);

/// Takes the records under the present drops out of the index, and the drops out of Core::drops.
Job<> sweep_drops(Core& core);

}  // namespace fawn::store
