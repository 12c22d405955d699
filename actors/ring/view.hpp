#pragma once

#include <map>
#include <vector>

#include "actors/ring/cluster_map.hpp"
#include "store/engine.hpp"

namespace fawn::actors {

/// The positions after the previous wedge, up to `last`.
struct Wedge {
  Position last = 0;
  NodeId owner{};
  SessionId session{};
  bool operator==(const Wedge&) const = default;
};

/// The part of the cluster map that one node needs. A back-end's does not grow with the cluster.
struct View {
  enum class Standing : std::uint8_t { up, down, removed };

  Epoch epoch{};
  SessionId session{};  ///< The one that the managers know the node by.
  Standing standing = Standing::up;
  Settings settings;
  Epoch flushed{};
  /// Those that it holds or owns, in order. A front-end may get others too, to read from.
  std::vector<Range> ranges;
  std::vector<Arc> keep;      ///< In order. Its records outside these are of no use to anyone.
  std::vector<Wedge> wedges;  ///< For front-ends.
  std::vector<NodeId> watch;  ///< Those that it exchanges heartbeats with.
  std::vector<Peer> peers;
  std::vector<Peer> managers;
  unsigned release = 0;  ///< The lowest among the cluster's nodes.
  /// Its registration passed through a manager of an earlier release, which left parts out.
  bool misheard = false;
  bool full = false;            ///< As the map has it.
  bool leaving = false;         ///< Likewise.
  std::vector<Peer> witnesses;  ///< Nodes of other processes, to compare its wall clock with.
  unsigned backends = 0;        ///< In the cluster. It is kept up to date within a factor of two.
  bool operator==(const View&) const = default;
};

/// What a front-end tells clients, so that they can send each key to its owner.
struct Routes {
  /// The positions after the previous stretch, up to `last`.
  struct Stretch {
    Position last = 0;
    std::optional<Address> owner;
  };

  Epoch epoch{};  ///< None while the front-end has no place in a cluster.
  std::size_t value_bytes_max = 0;
  std::vector<Stretch> stretches;  ///< Empty unless `epoch` is past the one that the client knows.
};

/// Cuts a map, which must outlive it and not change, into views.
class Views {
public:
  explicit Views(const ClusterMap& map);

  View of(NodeId node) const;
  /// Differs between two maps if the node's view does, the epoch aside. Cheaper than the view.
  std::uint64_t fingerprint(NodeId node) const;

private:
  struct Share {
    std::vector<const Range*> ranges;
    std::vector<Arc> keep;
    std::vector<NodeId> watch;
    std::vector<Peer> witnesses;
  };

  void share_out(const Range& range, const std::vector<NodeId>& readers);
  void choose_witnesses();
  const Share& share_of(NodeId node) const;

  const ClusterMap& map_;
  std::map<NodeId, Share> shares_;
  Share nothing_;
  std::vector<Wedge> wedges_;
  std::vector<Peer> managers_;
  unsigned release_;
  unsigned backends_ = 0;
  std::uint64_t common_fingerprint_ = 0;
  std::uint64_t wedges_fingerprint_ = 0;
};

}  // namespace fawn::actors
