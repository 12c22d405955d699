#pragma once

#include <map>
#include <optional>
#include <set>
#include <vector>

#include "actors/ring/cluster_map.hpp"

/// What the back-ends say that they hold, and which copy a range goes on from. The map alone cannot
/// tell: a directory may be older than the map thinks, and the map older than the directories.
namespace fawn::actors {

/// Empty unless the node has a copy of all of `arc`. Of several parts, the worst counts.
std::optional<store::Stamp> copy_of(const NodeRecord& node, Arc arc);

/// No other holder that is up, and does not serve, has a newer copy than `holder`.
bool is_best_placed_to_mend(const ClusterMap& map, const Range& range, NodeId holder);

/// Whether a back-end has served in a version of a range that the map does not know.
bool is_ahead_of(const ClusterMap& map, const store::Stamps& copies);

/// A copy that has been dropped shows, no less than one that is kept, that its range has gone on
/// since the map's time. The holders that the map knows are then behind.
void note_dropped_copy(ClusterMap& map, const store::Stamp& dropped);

/// The back-ends that cannot say now what they hold, and that nobody has given up on.
std::set<NodeId> unheard_backends(const ClusterMap& map);
/// Those among them that keep a chain from starting again.
std::set<NodeId> awaited_backends(const ClusterMap& map);

/// Where copies end within ranges that have no member. Split there, each piece takes its own best.
std::vector<Position> ends_of_copies(const ClusterMap& map);

/// Drops from the map the copies that no range can need. Only then may their nodes erase them.
void let_spare_copies_go(ClusterMap& map);

/// The copies of the ranges that have no member. The map's nodes and arcs must not change.
class Copies {
public:
  explicit Copies(const ClusterMap& map);

  /// Makes the holders of a range those whose disks bear it out.
  void review_holders(Range& range) const;
  /// The holder to start the chain again from, or none if it is too early to tell.
  NodeId choose_reviver(const Range& range) const;
  /// A reviver that has restarted may be an old snapshot. Damaged copies are no holders, but those
  /// that may be newer become its donors.
  void add_damaged_donors(Range& range, NodeId reviver) const;
  /// The absent back-ends that a long wait may give up on: some range could go on without them, and
  /// none shows a sign of needing them. The rest are for an operator to give up on.
  std::set<NodeId> dispensable_backends() const;
  /// For a range with no holder left: makes the best copy its holder, and those that may have more
  /// its donors. False if there is no copy at all.
  bool salvage(Range& range) const;

private:
  struct Copy {
    NodeId node{};
    store::Stamp stamp;
  };

  const std::vector<Copy>& of(const Range& range) const;
  void add_equals_of_holders(Range& range) const;
  void fall_back_on_last_begun(Range& range) const;
  /// The best first.
  std::vector<Copy> heard_holders(const Range& range) const;
  bool looks_old(const Range& range, const store::Stamp& stamp) const;
  bool is_seconded(const std::vector<Copy>& heard) const;
  bool is_borne_out(const Range& range, const std::vector<Copy>& heard) const;
  bool has_waited(const Range& range) const;

  const ClusterMap& map_;
  std::map<Position, std::vector<Copy>> by_range_;  ///< The best first.
  std::vector<Copy> none_;
  std::set<NodeId> unheard_;
  bool may_have_moved_ = false;
  std::size_t working_backends_ = 0;
};

}  // namespace fawn::actors
