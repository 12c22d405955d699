#pragma once

#include "actors/backend/copier.hpp"
#include "actors/backend/delta.hpp"
#include "actors/backend/streamer.hpp"

namespace fawn::actors {

/// Makes a replica that does not serve equal to those that do, for a pre-copy or a flush. It takes
/// each arc that is left in the cheapest way that is safe: by a delta if the store has marks there,
/// by a stream if it has no copy, and otherwise by digests.
class Join : MemberPart {
public:
  Join(const MemberPart& given, const Window& window, Copier& copier);

  /// What a forerunner had left. With nothing left, it may still have been waiting for its sync.
  void resume(ArcSet left, bool is_durable);
  /// The member may copy. Nothing is copied before this and begin().
  void start();
  /// Copies what is left of the range, and reports it.
  void begin();
  const ArcSet& left() const { return remainder_.left; }
  bool is_complete() const { return state_ == State::complete; }
  bool active() const { return streamer_.active() || delta_.active(); }

  void on_update(const Packet& update);
  void on_appraised(to_member::Appraised& appraised);
  void on_extract(const Packet& packet);
  void on_taken_in(const to_member::TakenIn& taken);
  void on_changes(const Packet& packet);
  void on_changes_listed(const to_member::ChangesListed& listed);
  void on_looked(to_member::Looked& looked);
  void on_installed(std::uint64_t step);
  void on_resume(std::uint64_t step);
  void on_tick();

private:
  enum class State { queued, copying, appraising, comparing, completing, complete };

  void advance();
  void compare(const Arc& arc);

  Copier& copier_;
  Remainder remainder_;
  Streamer streamer_{*this, remainder_};
  Delta delta_;
  State state_ = State::complete;
  bool started_ = false;
  std::uint64_t step_ = 0;
  store::Version newest_;  ///< Of the writes that have come down the chain.
};

}  // namespace fawn::actors
