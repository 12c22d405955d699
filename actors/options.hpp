#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "actors/ring/cluster_map.hpp"
#include "actors/runtime/cores.hpp"
#include "store/engine.hpp"

namespace fawn::actors {

class TlsContext;

struct NodeOptions {
  /// Made if it is missing; its parent must exist. Holds the stores `control/` and `data/`.
  std::string directory;
  std::string name;  ///< Empty for one made from the node's id.
  Roles roles;
  std::string zone;
  double weight = 1;
  std::string cold_directory;  ///< Of the data store; empty for one tier.
};

/// Founds a cluster, unless the directory belongs to one already.
struct Bootstrap {
  Settings settings;
  unsigned backends = 1;  ///< The ring is laid out once this many have come.
  /// How long to listen before founding. A cluster that calls in that time had a node here, whose
  /// disk has been wiped; the host then joins it instead.
  Milliseconds listen_first{0};
};

/// The bounds on the queues of each shard. The simulator makes them small.
struct Limits {
  /// What to add to the wait for an answer, if this much must first be moved and stored.
  static store::Duration transfer_time(std::size_t bytes) {
    return store::Duration(bytes * 60);  // 16 MiB a second
  }
  /// Of one step of a stream.
  store::ExtractLimits extract() const { return {8 * fetch_bytes, 4 * slice_entries}; }
  /// The changed positions in one step of a delta.
  std::size_t changes() const { return 32 * slice_entries; }

  std::size_t calls = 8192;                        ///< In flight at a front-end.
  std::size_t call_bytes = std::size_t{64} << 20;  ///< Of their keys and values.
  /// That a front-end has asked for and may be sent, beside a small value for each call.
  std::size_t answer_bytes = std::size_t{128} << 20;
  std::size_t batch_calls = 512;
  std::size_t batch_bytes = std::size_t{1} << 20;
  /// In each queue of messages at a chain member or a back-end.
  std::size_t waiting_bytes = std::size_t{32} << 20;
  /// Unacknowledged, in one chain. An update also ends once it has this many.
  std::size_t window_bytes = std::size_t{4} << 20;
  std::size_t receipts_bytes = std::size_t{8} << 20;  ///< At one chain member.
  /// A receipt does not keep a longer value if the item has it too.
  std::size_t receipt_value_bytes = std::size_t{8} << 10;
  /// Unfinished frames and unsent answers, of all the clients of Fawn's own protocol.
  std::size_t client_links_bytes = std::size_t{512} << 20;
  std::size_t link_bytes = std::size_t{96} << 20;    ///< Unsent, on one connection.
  std::size_t shard_bytes = std::size_t{512} << 20;  ///< Of packets on their way to one shard.
  std::size_t slice_entries = 2048;                  ///< Compared in one step of a copy.
  std::size_t fetch_bytes = std::size_t{128} << 10;  ///< Copied in one step.
  std::size_t connections = 65536;                   ///< Of memcached and Redis clients.
  unsigned commands_per_snapshot = 256;
  /// A back-end has no more stores than have room for this many segments each.
  std::uint64_t store_segments = 64;
  /// The most that a start moves unasked, to give each shard a store.
  std::uint64_t restriped_bytes = std::uint64_t{1} << 30;
};

struct HostOptions {
  /// The first is the one that bootstraps, and that answers clients.
  std::vector<NodeOptions> nodes;
  Address listen;
  std::optional<Address> advertise;
  /// These two are used only if the first node is a front-end.
  std::optional<Address> memcached;
  std::optional<Address> resp;
  /// What data clients must present, in every protocol. Empty for none.
  std::string password;
  /// A node's certificate, or null for no TLS. With no password, data clients need one too.
  std::shared_ptr<const TlsContext> tls;
  bool plain_memcached = false;  ///< Leaves that port out of TLS.
  bool plain_resp = false;

  /// With neither of these, a new node waits to be invited.
  std::optional<Bootstrap> bootstrap;
  std::vector<Address> join;
  /// Makes the first node the only manager, after the majority has been lost for good.
  bool recover_managers = false;

  /// For the data stores. The host sets `directory`, `create`, `salvage`, `expiry_grace` and the
  /// cold directory.
  store::EngineOptions store;
  /// The data stores stay in format 1, if they have it, so that the last release can open them.
  bool keeps_format = false;
  /// Gives each shard a store at the start, however much data that moves.
  bool restripes = false;
  std::string machine;  ///< As in Profile.
  std::size_t value_bytes_max = std::size_t{1} << 20;
  std::size_t cache_bytes = std::size_t{64} << 20;  ///< Of all its back-ends together.
  Milliseconds request_timeout{5'000};
  /// A write or a sync that takes longer counts as a failed disk.
  Milliseconds disk_timeout{10'000};
  Milliseconds election_timeout{250};
  Milliseconds scrub_interval{24 * 3'600'000};
  Limits limits;
};

}  // namespace fawn::actors
