#pragma once

#include "actors/backend/copy_steps.hpp"
#include "actors/backend/newer_writes.hpp"
#include "actors/backend/remainder.hpp"

namespace fawn::actors {

/// Brings an arc up to date where it may differ from a source: at the positions that either has
/// logged since the two were equal (see marks.hpp). It goes over those a batch at a time, and
/// makes its own records there the same as the source's.
class Delta : MemberPart {
public:
  Delta(const MemberPart& given, const Window& window, Remainder& remainder)
      : MemberPart(given), remainder_(remainder), newer_(window) {}

  /// It may end early, if the arc has more changes than one answer holds.
  void start(const Arc& arc, std::vector<Footing> footings);
  bool active() const { return state_ != State::idle; }

  void on_update(const Packet& update) { newer_.on_update(update); }
  void on_changes(const Packet& packet);
  void on_changes_listed(const to_member::ChangesListed& listed);
  void on_looked(to_member::Looked& looked);
  void on_extract(const Packet& packet);
  void on_installed(std::uint64_t step);
  void on_resume(std::uint64_t step);
  void on_tick();

private:
  enum class State { idle, asking_changes, listing, resting, looking, fetching, installing };

  std::uint64_t enter(State state);
  bool at(State state, std::uint64_t step) const {
    return state_ == state && steps_.number() == step;
  }
  void ask_changes();
  void begin_batch();
  void fetch();
  void cut_batch(Position last);
  /// What is up to date once the batch is installed.
  Arc batch_arc() const;
  std::vector<store::Write> writes_to_match(std::span<const store::Write> theirs) const;
  void install(const Packet& source, std::vector<store::Write> writes);
  void give_up(Position last);
  void finish();

  Remainder& remainder_;
  NewerWrites newer_;
  CopySteps steps_{*this};
  State state_ = State::idle;
  Arc arc_;  ///< What is left of it.
  std::vector<Footing> footings_;
  Base base_;  ///< Of what has been copied.
  std::vector<Position> changed_;
  std::span<const Position> undone_;  ///< The end of `changed_`, from the present batch on.
  std::span<const Position> batch_;
  std::string own_;  ///< This replica's records in the batch, as an extract.
  std::optional<DiskRoom::Promise> promise_;
};

}  // namespace fawn::actors
