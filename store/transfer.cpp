#include "store/transfer.hpp"

#include "store/engine/feed.hpp"

// One record in the receiver's log, Handover::Stage::switched, decides who has the arc. A crash
// keeps a prefix of that log: if the record survives, so does all that was copied before it, and if
// it does not, no write that the receiver took after it has been acknowledged.
namespace fawn::store {
namespace {

using Stage = Handover::Stage;

/// Takes the arc away from the engine that is not to have it, then forgets the move.
Job<> conclude(Engine& loser, Engine& receiver, Arc arc) {
  FAWN_TRY(co_await call(&Engine::drop, loser, arc));
  FAWN_TRY(co_await call(&Engine::sync, loser));
  const Handover none;
  co_return co_await call(&Engine::set_handover, receiver, none);
}

class Move {
public:
  Move(Executor& executor, std::shared_ptr<Engine> from, std::shared_ptr<Engine> to, Arc arc,
       Task switched)
      : executor_(executor),
        from_(std::move(from)),
        to_(std::move(to)),
        arc_(arc),
        switched_(std::move(switched)) {}
  ~Move() { end_copy(); }

  Job<> run() {
    FAWN_TRY(co_await check_receiver());
    const Handover copying{Stage::copying, arc_};
    FAWN_TRY(co_await call(&Engine::set_handover, *to_, copying));
    const Result<> switched = co_await copy_and_switch();
    end_copy();
    FAWN_TRY(switched);
    co_return co_await conclude(*from_, *to_, arc_);
  }

private:
  Job<> check_receiver() {
    if (to_->handover().stage != Stage::none) {
      co_return Error{ErrorCode::already_exists,
                      "the receiving store has a move that was interrupted; resume that first"};
    }
    FAWN_LET(held, co_await call<std::vector<Entry>>(&Engine::list, *to_, arc_));
    if (!held->empty() || from_ == to_) {
      co_return Error{ErrorCode::already_exists,
                      "the receiving store has keys in that arc already"};
    }
    co_return {};
  }

  Job<> copy_and_switch() {
    is_copying_ = true;
    const Outcome<> copy = call(&Engine::copy, *from_, arc_, feed_.follower());
    const Result<> copied = co_await copy;
    // The copy that is in the way is another's, and not ours to end.
    is_copying_ = copied || copied.error().code != ErrorCode::already_exists;
    FAWN_TRY(copied);
    FAWN_TRY(co_await feed_.finish());
    const Outcome<> committed;
    executor_.post(lifetime_.guard([this, done = committed.callback()] { flip(done); }));
    co_return co_await committed;
  }

  /// Outside the coroutine, because the caller's function may drop the handle.
  void flip(Callback<> committed) {
    const Handover switched{Stage::switched, arc_};
    to_->set_handover(switched, std::move(committed));
    if (to_->handover() == switched) {
      end_copy();
      if (const Task tell = std::move(switched_)) {
        tell();
      }
    }
  }

  void end_copy() {
    if (std::exchange(is_copying_, false)) {
      from_->end_copy();
    }
  }

  Executor& executor_;
  std::shared_ptr<Engine> from_;
  std::shared_ptr<Engine> to_;
  Arc arc_;
  Task switched_;
  Feed feed_{*to_};
  bool is_copying_ = false;
  Lifetime lifetime_;
};

struct Resumption {
  std::shared_ptr<Engine> from;
  std::shared_ptr<Engine> to;

  Job<MoveOutcome> run() {
    const Handover handover = to->handover();
    if (handover.stage == Stage::none) {
      co_return MoveOutcome::none_pending;
    }
    const bool has_switched = handover.stage == Stage::switched;
    Engine& loser = has_switched ? *from : *to;
    FAWN_TRY(co_await call(&Engine::sync, *to));
    FAWN_TRY(co_await conclude(loser, *to, handover.arc));
    co_return has_switched ? MoveOutcome::finished : MoveOutcome::rolled_back;
  }
};

}  // namespace

std::shared_ptr<void> move_arc(Executor& executor, std::shared_ptr<Engine> from,
                               std::shared_ptr<Engine> to, Arc arc, Task switched,
                               Callback<> done) {
  return launch(
      executor,
      std::make_unique<Move>(executor, std::move(from), std::move(to), arc, std::move(switched)),
      std::move(done));
}

std::shared_ptr<void> resume_move(Executor& executor, std::shared_ptr<Engine> from,
                                  std::shared_ptr<Engine> to, Callback<MoveOutcome> done) {
  return launch(executor, std::make_unique<Resumption>(Resumption{std::move(from), std::move(to)}),
                std::move(done));
}

}  // namespace fawn::store
