#pragma once

#include "store/engine/first_positions.hpp"
#include "store/engine/settler.hpp"

/// Work on an arc, done from the summaries.
namespace fawn::store {

/// Adds every position at which the index has a record from `since` on, and some others.
Job<> add_tail_positions(Core& core, Place since, FirstPositions& out);
/// Visits the records of `arc` that are in the index. One that is moved meanwhile may come twice.
Job<> visit_tail(Core& core, Arc arc, std::function<void(const SummaryEntry&)> visit);

/// Of the log alone.
Job<std::vector<Entry>> list_arc(Core& core, Settler& settler, Arc arc);

/// Engine::changes, for the log from `since` up to `end`.
Job<Changes> list_changes(Core& core, Arc arc, Place since, Place end, std::size_t limit);

/// Takes the records under the present drops out of the index, and the drops out of
/// Horizons::sweeps().
Job<> sweep_drops(Core& core);

}  // namespace fawn::store
