#pragma once

#include <chrono>
#include <deque>
#include <map>
#include <string>
#include <vector>

#include "actors/ring/address.hpp"
#include "actors/ring/ids.hpp"
#include "store/stamp.hpp"

namespace fawn::actors {

using Milliseconds = std::chrono::milliseconds;

/// Rises with each release whose nodes say or do something that earlier ones do not understand.
inline constexpr unsigned current_release = 2;
/// The release that brought format 2, and copies that are streamed.
inline constexpr unsigned streaming_release = 2;
/// The release that brought shards, machines, local reads and planned stops.
inline constexpr unsigned sharding_release = 2;

/// A short grace period is meant to start copies early, not to choose among them in haste.
inline constexpr Milliseconds holder_wait_min = std::chrono::minutes(1);

/// A record's version is its range's version followed by a count, so none is ever used twice.
inline constexpr unsigned version_count_bits = 36;

constexpr std::uint64_t first_version(Epoch epoch) {
  return raw(epoch) << version_count_bits;
}

constexpr Epoch epoch_of(std::uint64_t version) {
  return Epoch{version >> version_count_bits};
}

struct Peer {
  NodeId id{};
  Address address;
  bool operator==(const Peer&) const = default;
};

/// What every node of a cluster must agree on.
struct Settings {
  unsigned replicas = 3;
  unsigned min_replicas = 0;  ///< 0 stands for a majority of `replicas`.
  unsigned vids = 4;
  Milliseconds heartbeat{100};
  unsigned heartbeat_misses = 5;
  /// Fixed when the cluster is founded, because a shorter wait would not cover older leases.
  Milliseconds lease{400};
  /// How long a failed back-end keeps its place before its ranges are copied elsewhere.
  Milliseconds grace{60'000};
  /// The most that one back-end's copies may receive in a second; 0 for no limit.
  std::uint64_t copy_bytes_per_second = 0;
  /// The cluster is a cache: it deletes keys to keep each back-end within its flash size.
  bool evicts = false;

  /// The members that a chain needs to take writes.
  unsigned quorum() const { return min_replicas != 0 ? min_replicas : replicas / 2 + 1; }
  Milliseconds silence() const { return heartbeat * heartbeat_misses; }
  bool operator==(const Settings&) const = default;
};

struct Roles {
  bool manager = true;
  bool frontend = true;
  bool backend = true;
  bool operator==(const Roles&) const = default;
};

/// What a node says of itself.
struct Profile {
  NodeId id{};
  std::string name;
  Address address;
  Roles roles;
  std::string zone;
  double weight = 1;
  std::string machine;  ///< Empty for one of its own.
  bool operator==(const Profile&) const = default;
};

struct NodeRecord {
  Profile profile;
  SessionId session{};
  std::vector<Position> tokens;
  bool up = false;
  bool disk_failed = false;  ///< Up as a front-end and a manager, down as a back-end.
  /// Back after repeated failures or a cut link, and given no work until it has stayed up a while.
  bool resting = false;
  bool out = false;      ///< Away for longer than the grace period: chains pass over its tokens.
  bool leaving = false;  ///< Removed as soon as it holds nothing that is needed.
  bool voter = false;    ///< Votes in the managers' Raft group.
  unsigned failures = 0;
  NodeId cut_from{};  ///< The peer that it could not reach.
  unsigned release = 0;
  /// The copies on its disk that it does not serve, for as long as a range may need them.
  store::Stamps copies;
  bool given_up = false;       ///< Away, and no range waits any longer to hear what it holds.
  bool full = false;           ///< Its disk refuses writes for want of room.
  std::vector<unsigned> cuts;  ///< As in StoreLayout.

  bool can_store() const { return up && !disk_failed && profile.roles.backend; }
  bool operator==(const NodeRecord&) const = default;
};

/// One back-end's part in one range.
struct Replica {
  enum class Phase : std::uint8_t {
    serving,     ///< In the chain, with every committed write.
    flushing,    ///< In the chain for new writes, and copying the older ones that it lacks.
    precopying,  ///< Copying from the chain, which does not wait for it.
  };

  NodeId node{};
  Position vid = 0;
  Phase phase = Phase::serving;
  Epoch since{};  ///< When a copying phase began; none once it serves.
  /// It is catching up from a damaged copy, which may have what is damaged on the one member.
  bool second_source = false;

  bool in_chain() const { return phase != Phase::precopying; }
  bool operator==(const Replica&) const = default;
};

/// One version of one range.
struct RangeRef {
  Position last = 0;
  Epoch version{};
  auto operator<=>(const RangeRef&) const = default;
};

/// A range, and the chain that holds it.
struct Range {
  Arc arc;
  /// The epoch of the last change to the fields down to `donors`. Every message names it.
  Epoch version{};
  /// Head first: those that serve, then those that flush, then those that pre-copy.
  std::vector<Replica> replicas;
  NodeId owner{};  ///< The front-end whose wedge holds the range.
  SessionId owner_session{};
  Epoch revived{};  ///< When the chain last started again with nothing but a holder's disk.
  bool writable = false;
  /// The last serving set: nodes whose disks hold every acknowledged write, up or not.
  std::vector<NodeId> holders;
  /// Nodes that offer records to the one serving member, before anyone else may copy from it.
  std::vector<NodeId> donors;

  /// Donors that are no holders offer only records of later versions than this.
  std::uint64_t donated_after = 0;
  Epoch served{};  ///< The last version that had a serving member.
  Epoch begun{};   ///< The last one, before the present, that all its members had heard of.
  /// The chain that the ring asks for.
  std::vector<NodeId> wanted;

  RangeRef ref() const { return {arc.last, version}; }
  const Replica* find(NodeId node) const;
  /// The nodes in that phase or an earlier one of the enum.
  std::vector<NodeId> up_to(Replica::Phase phase) const;
  std::vector<NodeId> chain() const { return up_to(Replica::Phase::flushing); }
  std::vector<NodeId> serving() const { return up_to(Replica::Phase::serving); }
  /// Exactly the wanted nodes serve.
  bool settled() const;
  bool operator==(const Range&) const = default;
};

struct Event {
  std::uint64_t number = 0;
  Epoch epoch{};
  std::int64_t time_ms = 0;
  std::string text;
  bool operator==(const Event&) const = default;
};

/// The managers' replicated state.
struct ClusterMap {
  Epoch epoch{};  ///< None until the cluster is founded.
  Settings settings;
  /// The ring is laid out once this many back-ends have come.
  unsigned founders = 1;
  std::map<NodeId, NodeRecord> nodes;
  std::vector<NodeId> removed;
  /// In order, covering the ring; empty until the founders have come.
  std::vector<Range> ranges;
  Epoch flushed{};               ///< Records of earlier epochs no longer exist.
  std::int64_t flush_at_ms = 0;  ///< A flush_all that is waiting, or 0.
  std::deque<std::uint64_t> recent_flushes;
  std::deque<Event> events;  ///< The latest ones.
  /// The map has lost changes. No chain starts again until the back-ends have said what they hold.
  bool recovering = false;
  /// The node that is started with --bootstrap, and would found a second cluster if it were wiped.
  Peer founder;

  /// The lowest among the nodes.
  unsigned release() const;
  const NodeRecord* find(NodeId id) const;
  /// By name, by address, or by id in hexadecimal.
  Result<NodeId> resolve(std::string_view text) const;
  std::string name_of(NodeId id) const;
  /// Every chain is as the ring wants it, and no node is on its way out.
  bool settled() const;
  bool operator==(const ClusterMap&) const = default;
};

/// The range that holds `position` among ranges that are in order, or null.
const Range* range_at(const std::vector<Range>& ranges, Position position);

/// Makes a range end at each of `ends`. The pieces of a range differ only in their arcs.
void split_ranges(std::vector<Range>& ranges, std::vector<Position> ends);

/// Sixteen hexadecimal digits.
std::string to_text(NodeId id);

}  // namespace fawn::actors
