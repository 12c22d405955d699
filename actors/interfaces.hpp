#pragma once

#include <functional>
#include <variant>
#include <vector>

#include "actors/net/packet.hpp"
#include "actors/ring/held_lease.hpp"
#include "actors/ring/view.hpp"
#include "actors/runtime/actor.hpp"

/// Who may say what to whom. An Envelope is a Cap'n Proto message from any node (see schema/); the
/// other messages stay within a node.
namespace fawn::actors {

/// An actor's own timer.
struct Tick {};

/// From the router, to the heartbeat actor and the manager: nothing listens at this peer's address.
struct Absent {
  NodeId peer{};
};

/// From the leaseholder to a chain member, whenever its lease has grown.
struct Leased {
  HeldLease::Term term;
};

namespace to_node {
/// From the heartbeat actor, at each tick while nobody has watched this node for too long. With no
/// ticks, it says that this is over.
struct Unwatched {
  unsigned ticks = 0;
};
}  // namespace to_node

using NodeMessage = std::variant<Envelope, Tick, to_node::Unwatched>;

struct Parcel;

namespace to_frontend {
/// From itself: send off the calls that have gathered.
struct Dispatch {};
/// From itself: try the calls that were refused a moment ago.
struct Retry {};
/// From the node.
struct NewView {
  std::shared_ptr<const View> view;
  /// For each of its ranges: the shard of the first member in this process, or else any.
  std::shared_ptr<const std::vector<unsigned>> shards;
};
/// From the front-end of another shard: calls for this one, and answers to those that it gave.
struct Pass {
  std::shared_ptr<Parcel> parcel;
};
}  // namespace to_frontend

using FrontendMessage = std::variant<Envelope, Tick, to_frontend::Dispatch, to_frontend::Retry,
                                     to_frontend::NewView, to_frontend::Pass>;

namespace to_manager {
/// From the heartbeat actor, at each tick while a peer that the leader watches is silent.
struct Silent {
  NodeId peer{};
  Epoch as_of{};  ///< Of the last Lead that it had.
};
/// From itself: decide on the commands that have gathered.
struct Decide {};
}  // namespace to_manager

using ManagerMessage = std::variant<Envelope, Tick, Absent, to_manager::Silent, to_manager::Decide>;

struct Legacy;
struct MemberMessage;

/// A record that was read for the head.
struct Loaded {
  store::Found::Status status = store::Found::Status::miss;
  std::string value;
  store::Attributes attributes;
};

/// What checking a replica found.
struct Findings {
  std::uint64_t records = 0;
  std::uint64_t differences = 0;
  std::uint64_t healed = 0;
};

/// What a member's log must cover to tell where a copy differs from its own: see backend/marks.hpp.
struct Base {
  std::uint64_t trail = 0;   ///< Names the writes of one version of a range. 0 for no base.
  store::Version since = 0;  ///< The member needs a mark no later than this write,
  store::Version until = 0;  ///< and must have logged every write up to this one.
  bool operator==(const Base&) const = default;
};

/// A base of this store's copy of an arc, but for the positions in its log from `place` on.
struct Footing {
  Arc arc;
  Base base;
  store::Place place = 0;
  bool is_recalled = false;  ///< From before this session.
};

namespace to_member {
/// From the back-end, first.
struct Begin {};
/// From a member of an older version that overlaps this one.
struct Inherit {
  std::shared_ptr<const Legacy> legacy;
};
/// From the back-end: a newer version has come. `heirs` are sent the legacy.
struct Retire {
  std::vector<ActorRef<MemberMessage>> heirs;
};
/// From the back-end: its disk has become tight, or is no longer.
struct RoomChanged {};
/// From the VID: it is this member's turn to copy.
struct Copy {};
/// From the verifier: rewrite the damaged records, then compare the range with another replica.
struct Check {
  std::vector<Position> damaged;
  std::function<void(Findings)> done;
};
/// From itself: the last lease of an older version has run out.
struct FenceEnded {};
/// From itself: a pause in copying is over.
struct Resume {
  std::uint64_t step = 0;
};

// From storage.

struct Stored {
  Sequence sequence{};
};
/// One for each operation of the batch.
struct ItemsLoaded {
  std::vector<Loaded> items;
};
struct Damaged {
  Position position = 0;
  std::string key;  ///< Empty if a scan has met the record.
};
/// An answer for a peer that copies or scans. It may show writes that are not committed yet.
struct CopyAnswer {
  NodeId to{};
  Packet packet;
};
struct Listed {
  std::uint64_t step = 0;
  Arc slice;
  std::vector<store::Entry> entries;
  store::Stamps stamps;
};
struct Installed {
  std::uint64_t step = 0;
};
/// An offer has been sent, with this many of the records that were asked for.
struct Offered {
  std::uint64_t step = 0;
  std::size_t covered = 0;
};
/// What the store has of the start of an arc.
struct Appraised {
  std::uint64_t step = 0;
  Arc arc;
  bool has_copy = false;          ///< By its stamps. Such a copy may be the last one.
  std::vector<Footing> footings;  ///< The best first.
};
struct ChangesListed {
  std::uint64_t step = 0;
  std::optional<store::Changes> changes;  ///< Nothing if the log no longer has them.
};
struct Looked {
  std::uint64_t step = 0;
  std::optional<store::Extract> extract;  ///< Nothing if it cannot be read.
};
struct TakenIn {
  std::uint64_t step = 0;
  bool failed = false;
  std::optional<Position> stored;  ///< As in store::Intake.
};
}  // namespace to_member

struct MemberMessage
    : std::variant<Envelope, Tick, Leased, to_member::Begin, to_member::Inherit, to_member::Retire,
                   to_member::Copy, to_member::Check, to_member::FenceEnded, to_member::Resume,
                   to_member::Stored, to_member::ItemsLoaded, to_member::Damaged,
                   to_member::CopyAnswer, to_member::Listed, to_member::Installed,
                   to_member::Offered, to_member::RoomChanged, to_member::Appraised,
                   to_member::ChangesListed, to_member::Looked, to_member::TakenIn> {
  using variant::variant;
};

namespace to_storage {
/// From the back-end, before it spawns members. Work for any other range version is refused from
/// here on, and records outside View::keep are dropped.
struct Assign {
  std::shared_ptr<const View> view;
};

/// Answers Gets straight to the front-end, but for the keys at the indices in `except`.
struct Read {
  Envelope reads;
  std::vector<std::uint32_t> except;
};
/// Logs the records of an Update.
struct Append {
  Packet update;
  bool stamp = false;  ///< It is the first of its version, at a member whose copy is complete.
  Sequence committed{};
};
/// The member is about to copy, so the records that it logs say nothing of how recent its copy is.
struct HoldStamp {};
/// Reads the keys at `indices` of a batch of Writes.
struct Load {
  Packet writes;
  std::vector<std::uint32_t> indices;
  std::uint32_t value_bytes_limit = 0;
};
/// Answers a peer's Compare, Fetch, AskExtract or AskChanges.
struct ServeCopy {
  Envelope request;
  bool untried = false;  ///< As in Fetched.
};
/// Sends a donor's records to the serving member.
struct MakeOffer {
  std::uint64_t step = 0;
  NodeId to{};
  std::vector<store::Entry> entries;
  std::optional<store::Entry> damaged;  ///< What they are to replace there.
};
/// Logs those records of an Offer that are better than this replica's.
struct TakeOffer {
  Envelope offer;
};
/// Makes a page for a Scan.
struct ServeScan {
  Envelope request;
};
/// Lists the start of `slice`, as much as makes one step.
struct List {
  std::uint64_t step = 0;
  Arc slice;
};
/// Logs copied records, whose views point into `source`.
struct Install {
  std::uint64_t step = 0;
  Packet source;
  std::vector<store::Write> writes;
  /// Set if they complete a copy, which is then synced. In the chain, it is the new stamp.
  std::optional<store::Version> completes;
  /// Set if they end the copy of this arc, which then has `base`.
  std::optional<Arc> copied;
  Base base;
};
/// Asks what the store has of the start of `arc`.
struct Appraise {
  std::uint64_t step = 0;
  Arc arc;
};
/// As store::Engine::changes().
struct ListChanges {
  std::uint64_t step = 0;
  Arc arc;
  store::Place since = 0;
};
/// As store::Engine::look().
struct Look {
  std::uint64_t step = 0;
  std::vector<Position> positions;
  std::size_t bytes_limit = 0;
};
/// Adds the next Extract of a part of a stream. The first drops the part.
struct TakeIn {
  std::uint64_t step = 0;
  Arc part;
  Packet extract;
};
/// Ends the intake of a part, and drops this much of its end.
struct Abandon {
  Arc rest;
};

using Job = std::variant<Read, Append, Load, ServeCopy, ServeScan, List, Install, HoldStamp,
                         MakeOffer, TakeOffer, Appraise, ListChanges, Look, TakeIn, Abandon>;

/// From a chain member.
struct Work {
  RangeRef range;
  ActorRef<MemberMessage> member;
  Job job;
};
}  // namespace to_storage

/// The Tick is the back-end's.
using StorageMessage = std::variant<Tick, to_storage::Assign, to_storage::Work>;

namespace to_vid {
/// From the back-end, with each view: the VID's members, by their ranges in it.
struct Assign {
  std::shared_ptr<const View> view;
  std::vector<std::pair<const Range*, ActorRef<MemberMessage>>> members;
};
/// From a member: it has finished the copy that it was told to make.
struct Copied {
  RangeRef range;
};
}  // namespace to_vid

using VidMessage = std::variant<Tick, to_vid::Assign, to_vid::Copied>;

namespace to_heartbeat {
/// From the node, with each view that gives it a place: answer heartbeats, and watch these peers.
struct Placed {
  std::vector<NodeId> watch;
};
/// From the node: it has no place, and must not keep its earlier session looking alive.
struct Displaced {};
/// From the leader, with each map: watch these peers, and forget the misses of those in `afresh`.
struct Lead {
  ActorRef<ManagerMessage> leader;
  Epoch epoch{};
  std::vector<NodeId> watch;
  std::vector<NodeId> afresh;
};
/// From the leader, as it stops leading.
struct Resign {};
/// From anyone whose request has gone unanswered: test this peer. If it is silent, complain to the
/// managers, or tell the leader if that has asked.
struct Doubt {
  NodeId peer{};
  bool by_leader = false;
};
}  // namespace to_heartbeat
using HeartbeatMessage =
    std::variant<Envelope, Tick, Absent, to_heartbeat::Placed, to_heartbeat::Displaced,
                 to_heartbeat::Lead, to_heartbeat::Resign, to_heartbeat::Doubt>;

namespace to_leaseholder {
/// From a member: get a lease, or renew it.
struct Want {
  Range range;
  ActorRef<MemberMessage> member;
};
/// From a member whose reads are waiting: test those who have not granted its lease.
struct DoubtGrantors {
  RangeRef range;
};
/// From the back-end, once a member has ended: its lease is no longer in use.
struct End {
  RangeRef range;
};
}  // namespace to_leaseholder
using LeaseMessage = std::variant<Envelope, to_leaseholder::Want, to_leaseholder::DoubtGrantors,
                                  to_leaseholder::End>;

}  // namespace fawn::actors
