#pragma once

#include <variant>
#include <vector>

#include "actors/ring/cluster_map.hpp"

/// Everything that can change the cluster map. Each is safe to apply twice.
namespace fawn::actors::command {

// From operators.

/// Copies a node's ranges elsewhere, then forgets it.
struct Remove {
  NodeId node{};
  /// Goes ahead even if that leaves fewer back-ends than replicas, or loses a range's last copy.
  bool force = false;
};
/// Changes every setting but `vids` and `lease`.
struct Configure {
  Settings settings;
  /// Of the sender. Settings that came with a later release stay as they are.
  unsigned release = current_release;
};
/// Starts each range that has lost all its holders from the best copies that are left.
struct AcceptLoss {};

// From nodes.

/// A node has started afresh, or is new to the cluster.
struct Register {
  Profile profile;
  SessionId session{};
  bool disk_failed = false;
  bool incomplete = false;  ///< Its store has lost records, so it is no holder.
  NodeId replaces{};        ///< A newcomer takes this node's tokens, and that node leaves.
  unsigned release = 0;
  store::Stamps copies;
  Epoch seen{};     ///< Of its last view.
  Epoch flushed{};  ///< Likewise.
  bool bootstraps = false;
  SessionId succeeds{};        ///< The session that the map has for this node, as far as it knows.
  std::vector<unsigned> cuts;  ///< As in StoreLayout.
};
/// The node is about to stop, and serves until it hears that others have taken over.
struct Stop {
  NodeId node{};
  SessionId session{};
};
/// A replica has finished the phase that began at `since`.
struct Copied {
  NodeId node{};
  Arc arc;
  Epoch since{};
};
/// A holder has found records damaged on the member that revived its range, and asks to be a donor.
struct Mend {
  NodeId node{};
  Position last = 0;
  Epoch version{};
};
/// A back-end's disk has filled, or has room again.
struct SetFull {
  NodeId node{};
  SessionId session{};
  bool full = false;
};
/// A head is running out of record versions.
struct Renew {
  Position last = 0;
  Epoch version{};
};
/// Removes every item, as `flush_all` does.
struct FlushAll {
  std::uint64_t id = 0;
  std::int64_t at_ms = 0;  ///< 0 for now.
  Epoch seen{};            ///< The asker's, when it first asked. The first release sends none.
};

// From the leader's own timers.

struct Found {
  Settings settings;
  unsigned founders = 1;
};
struct Down {
  NodeId node{};
  SessionId session{};
  NodeId cut_from{};  ///< Set if the node answers the manager, but not this peer.
};
/// The grace period is over.
struct Evict {
  NodeId node{};
};
/// A resting node has rested enough; a working one has been steady for long enough to be forgiven.
struct Trust {
  NodeId node{};
  SessionId session{};
};
struct SetVoters {
  std::vector<NodeId> voters;
};
/// A range has waited long enough to hear what this node holds.
struct GiveUp {
  NodeId node{};
};
/// The map may have lost changes: a survivor has taken over from a lost majority, or a node has
/// seen a later epoch than the map has.
struct Recover {
  Epoch seen{};  ///< None for a survivor.
};
/// The first epoch that each of these nodes has been sent and has not confirmed.
struct NoteUnconfirmed {
  std::map<NodeId, Epoch> from;
};
/// After Recover: the back-ends have had their time to register.
struct Resume {};

}  // namespace fawn::actors::command

namespace fawn::actors {

using Command =
    std::variant<command::Remove, command::Configure, command::AcceptLoss, command::Register,
                 command::Copied, command::Renew, command::FlushAll, command::Found, command::Down,
                 command::Evict, command::Trust, command::SetVoters, command::Recover,
                 command::Mend, command::GiveUp, command::Resume, command::SetFull,
                 command::NoteUnconfirmed, command::Stop>;

inline Settings settings_after(const Settings& before, const command::Configure& configure) {
  Settings after = configure.settings;
  if (configure.release < streaming_release) {
    after.copy_bytes_per_second = before.copy_bytes_per_second;
    after.evicts = before.evicts;
  }
  return after;
}

/// A registration can be held up in the network until its node has served under a later one, and
/// what it says of the disk is false by then. So it must name the session that it succeeds.
inline bool is_overtaken(const command::Register& joining, const NodeRecord& node) {
  return joining.release != 0 && node.session != joining.session &&
         node.session != joining.succeeds;
}

}  // namespace fawn::actors
