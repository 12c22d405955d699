#pragma once

#include <functional>
#include <variant>
#include <vector>

#include "actors/backend/legacy.hpp"
#include "actors/net/packet.hpp"
#include "actors/ring/survey.hpp"
#include "actors/ring/view.hpp"
#include "actors/runtime/actor.hpp"

/// Who may say what to whom. An Envelope is a Cap'n Proto message from any node (see schema/); the
/// other messages stay within a node.
namespace fawn::actors {

/// An actor's own timer.
struct Tick {};

/// One version of one range.
struct RangeRef {
  Position last = 0;
  Epoch version{};
  bool operator==(const RangeRef&) const = default;
};

namespace to_frontend {
/// From itself: send off the calls that have gathered.
struct Dispatch {};
/// From itself: try the calls that were refused a moment ago.
struct Retry {};
/// From the node.
struct NewView {
  std::shared_ptr<const View> view;
};
}  // namespace to_frontend

using FrontendMessage =
    std::variant<Envelope, Tick, to_frontend::Dispatch, to_frontend::Retry, to_frontend::NewView>;

namespace to_manager {
/// From the node: nothing listens at this peer's address.
struct Absent {
  NodeId peer{};
};
/// From itself: decide on the commands that have gathered.
struct Decide {};
}  // namespace to_manager

using ManagerMessage = std::variant<Envelope, Tick, to_manager::Absent, to_manager::Decide>;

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

namespace to_member {
/// From the back-end, first.
struct Begin {};
/// From a member of an older version that overlaps this one.
struct Inherit {
  std::shared_ptr<const Legacy> legacy;
};
/// From the back-end: a newer version has come. `heirs` are sent the legacy.
struct Retire {
  std::vector<std::function<void(Inherit)>> heirs;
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
  std::uint64_t sequence = 0;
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
}  // namespace to_member

using MemberMessage =
    std::variant<Envelope, Tick, to_member::Begin, to_member::Inherit, to_member::Retire,
                 to_member::Copy, to_member::Check, to_member::FenceEnded, to_member::Resume,
                 to_member::Stored, to_member::ItemsLoaded, to_member::Damaged,
                 to_member::CopyAnswer, to_member::Listed, to_member::Installed, to_member::Offered,
                 to_member::RoomChanged>;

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
};
/// The member is about to copy, so the records that it logs say nothing of how recent its copy is.
struct HoldStamp {};
/// Reads the keys at `indices` of a batch of Writes.
struct Load {
  Packet writes;
  std::vector<std::uint32_t> indices;
  std::uint32_t value_bytes_limit = 0;
};
/// Answers a peer's Compare or Fetch.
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
};

/// From a chain member.
struct Work {
  RangeRef range;
  ActorRef<MemberMessage> member;
  std::variant<Read, Append, Load, ServeCopy, ServeScan, List, Install, HoldStamp, MakeOffer,
               TakeOffer>
      job;
};
}  // namespace to_storage

using StorageMessage = std::variant<to_storage::Assign, to_storage::Work>;

namespace to_vid {
struct Joining {
  RangeRef range;
  bool at_once = false;  ///< It does not wait its turn.
  ActorRef<MemberMessage> member;
};
/// From the back-end: the VID's members that have yet to finish copying.
struct Supervise {
  std::vector<Joining> members;
};
/// From a member.
struct Copied {
  RangeRef range;
  Arc arc;
  Epoch since{};
};
}  // namespace to_vid

using VidMessage = std::variant<Tick, to_vid::Supervise, to_vid::Copied>;

}  // namespace fawn::actors
