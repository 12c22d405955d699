#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "actors/interfaces.hpp"

namespace fawn::actors {

/// Where in a store's log its arcs were equal to other stores'.
///
/// The writes of one version of a range are a *trail*, and every complete member goes through the
/// same states along it. A *mark* says that the store was in the state after some write when its
/// log ended at some place. If two stores have been in one state, they can differ now only at the
/// positions that either has logged since. That holds whatever has happened to them meanwhile:
/// restarts, revivals, writes that were never committed, and copies.
///
/// A trail has a random name, because a cluster that is put back from old copies uses its epochs
/// again.
class Marks {
public:
  /// The marks of an earlier session. `stamps` say how far the log went on after the memo.
  static Marks recall(std::string_view memo, const store::Stamps& stamps);
  /// The latest marks of the latest trails that fit.
  std::string memo(std::size_t bytes_max) const;

  /// A complete member has logged update 1, up to `end`.
  void begin_trail(const Range& range, std::uint64_t trail, store::Place end);
  /// It has logged a later update, whose last record is `reached`.
  void follow(RangeRef range, store::Version reached, Sequence sequence, Sequence committed);
  /// Marks each trail that is followed. The log ends at `end`.
  void mark(store::Place end);
  /// Leaves the trails of the versions that are not among `ranges`.
  void leave_all_but(const std::vector<Range>& ranges);

  /// `arc` has been copied from answers with `base`, and nothing else has been written to it.
  void note_copy(const Arc& arc, const Base& base, store::Place end);
  /// `arc` is being dropped. False if it had no marks.
  bool forget(const Arc& arc);
  /// The log before `kept` may go. The last trail of each arc stays, in case the log does.
  void forget_before(store::Place kept);
  /// The earliest place that any trail has a mark at.
  std::optional<store::Place> earliest() const;

  /// What an answer that is read now is based on.
  Base present(RangeRef range) const;
  /// For a member that is asked for its changes since `base`.
  std::optional<Footing> match(const Arc& arc, const Base& base) const;
  /// For a replica that is to catch up, the best first. They are those of the first position of
  /// `arc`, which is cut short to where they hold.
  std::vector<Footing> footings(Arc& arc) const;

private:
  struct Mark {
    store::Version version = 0;
    store::Place place = 0;
  };
  /// A copy's has one mark, at Base::until, and `reached` is Base::since. It has been in no one
  /// state, so it cannot tell others what has changed.
  struct Trail {
    Arc arc;
    std::uint64_t name = 0;
    store::Version reached = 0;
    std::vector<Mark> marks;
    bool is_copy = false;
    bool is_recalled = false;

    Base base_at(const Mark& mark) const { return {name, reached, mark.version}; }
    /// The last may be of a write that no other member has had. The one before it is not.
    std::span<const Mark> latest() const;
  };
  struct Followed {
    Trail trail;
    Sequence applied = Sequence::first;
    Sequence marked = Sequence::first;
    Sequence committed{};
  };

  bool cut_out(const Arc& arc, bool only_copies);
  void add_past(Trail trail);

  std::map<RangeRef, Followed> followed_;
  std::vector<Trail> past_;  ///< Oldest first.
};

}  // namespace fawn::actors
