#pragma once

#include <memory>

#include "store/engine.hpp"

namespace fawn::store {

/// Split and Merge are one operation, the move of an arc between two engines on one executor:
/// Split moves part of a store into a new one, Merge moves all of a store into its neighbour.
///
/// `from` serves the arc while it is copied. Then `switched` is called, and from within that call
/// on the caller sends the arc's requests to `to`; no request waits for the switch. `done` follows
/// once `from` has dropped the arc. `to` must hold nothing in the arc (ErrorCode::already_exists).
///
/// Dropping the handle is the same as a crash. After a crash or an error, call resume_move() before
/// either engine serves the arc.
[[nodiscard]] std::shared_ptr<void> move_arc(Executor& executor, std::shared_ptr<Engine> from,
                                             std::shared_ptr<Engine> to, Arc arc, Task switched,
                                             Callback<> done);

enum class MoveOutcome {
  none_pending,  ///< The move had ended, or had not begun: one engine has nothing in the arc.
  rolled_back,   ///< `from` has the arc.
  finished       ///< `to` has the arc.
};

/// Finishes or undoes a move that was interrupted, as `to.handover()` says.
[[nodiscard]] std::shared_ptr<void> resume_move(Executor& executor, std::shared_ptr<Engine> from,
                                                std::shared_ptr<Engine> to,
                                                Callback<MoveOutcome> done);

}  // namespace fawn::store
