#include <fmt/core.h>

#include "store/embedded/implementation.hpp"
#include "store/transfer.hpp"

namespace fawn {
namespace {

using store::Arc;
using store::Callback;
using store::DiskLoop;
using Stage = store::Handover::Stage;

std::vector<Arc> without(const std::vector<Arc>& arcs, Arc hole) {
  std::vector<Arc> rest;
  for (const Arc& arc : arcs) {
    if (arc.first < hole.first) {
      rest.push_back({arc.first, std::min(arc.last, hole.first - 1)});
    }
    if (arc.last > hole.last) {
      rest.push_back({std::max(arc.first, hole.last + 1), arc.last});
    }
  }
  return rest;
}

}  // namespace

void Store::Implementation::switch_over(Arc arc, Implementation& to) {
  moved_out_ = without(moved_out_, arc);
  moved_out_.push_back(arc);
  to.moved_out_ = without(to.moved_out_, arc);
  to.moving_in_.reset();
}

Result<bool> Store::Implementation::resume_move(Arc arc, Implementation& to) {
  std::shared_ptr<void> running;
  const auto outcome = loop_->await<store::MoveOutcome>([&](DiskLoop& loop, auto done) {
    if (!engine_ || !to.engine_) {
      return done(engine_ ? to.closed() : closed());
    }
    const store::Handover handover = to.engine_->handover();
    if (handover.stage != Stage::none && handover.arc != arc) {
      return done(Error{ErrorCode::invalid_argument,
                        fmt::format("the move of positions {} to {} into {} was interrupted; "
                                    "repeat that first",
                                    handover.arc.first, handover.arc.last, to.directory_)});
    }
    running = store::resume_move(loop, engine_, to.engine_, std::move(done));
  });
  loop_->inside([&] { running.reset(); });
  if (!outcome) {
    return outcome.error();
  }
  return *outcome == store::MoveOutcome::finished;
}

Result<> Store::Implementation::move(Arc arc, Implementation& to) {
  if (arc.first > arc.last) {
    return Error{ErrorCode::invalid_argument, "a range's first position is after its last"};
  }
  if (&to == this || to.loop_ != loop_) {
    return Error{ErrorCode::invalid_argument,
                 fmt::format("cannot move keys from {} to {}: open one as the other's neighbour",
                             directory_, to.directory_)};
  }
  const std::scoped_lock one_copy(copying_, to.copying_);
  const Result<bool> is_complete = resume_move(arc, to);
  if (!is_complete) {
    return is_complete.error();
  }
  Result<> moved = *is_complete ? Result<>() : copy_and_switch(arc, to);
  // The call may be the repeat of one that had ended just before a crash.
  if (!moved && moved.error().code == ErrorCode::already_exists && holds_nothing_in(arc)) {
    moved = {};
  }
  loop_->inside([&] {
    if (moved) {
      switch_over(arc, to);
    } else if (to.engine_->handover().stage == Stage::none) {
      to.moving_in_.reset();
    }
  });
  return moved;
}

Result<> Store::Implementation::copy_and_switch(Arc arc, Implementation& to) {
  std::shared_ptr<void> running;
  Result<> moved = loop_->await([&](DiskLoop& loop, Callback<> done) {
    if (moving_in_ && moving_in_->overlaps(arc)) {
      return done(refusal(moving_in_->first).value());
    }
    to.moving_in_ = arc;
    running = store::move_arc(
        loop, engine_, to.engine_, arc, [&] { switch_over(arc, to); }, std::move(done));
  });
  loop_->inside([&] { running.reset(); });
  return moved;
}

bool Store::Implementation::holds_nothing_in(Arc arc) {
  bool has_key = false;
  const Result<> scanned = scan_arc(arc, [&](const Item&) {
    has_key = true;
    return false;
  });
  return scanned && !has_key;
}

}  // namespace fawn
