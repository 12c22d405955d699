#include "actors/ring/cluster_map.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace fawn::actors {

const Replica* Range::find(NodeId node) const {
  const auto found = std::ranges::find(replicas, node, &Replica::node);
  return found == replicas.end() ? nullptr : &*found;
}

std::vector<NodeId> Range::up_to(Replica::Phase phase) const {
  std::vector<NodeId> nodes;
  for (const Replica& replica : replicas) {
    if (replica.phase <= phase) {
      nodes.push_back(replica.node);
    }
  }
  return nodes;
}

bool Range::settled() const {
  return replicas.size() == wanted.size() && serving() == wanted;
}

unsigned ClusterMap::release() const {
  unsigned lowest = current_release;
  for (const auto& [id, node] : nodes) {
    lowest = std::min(lowest, node.release);
  }
  return lowest;
}

const NodeRecord* ClusterMap::find(NodeId id) const {
  const auto found = nodes.find(id);
  return found == nodes.end() ? nullptr : &found->second;
}

Result<NodeId> ClusterMap::resolve(std::string_view text) const {
  std::vector<NodeId> matches;
  std::string ids;
  for (const auto& [id, node] : nodes) {
    if (node.profile.name == text || node.profile.address.text() == text || to_text(id) == text) {
      matches.push_back(id);
      ids += fmt::format(" {} ({}, {})", to_text(id), node.profile.name, node.up ? "up" : "down");
    }
  }
  if (matches.empty()) {
    return Error{ErrorCode::not_found,
                 fmt::format("the cluster has no node '{}'; see fawn cluster status", text)};
  }
  if (matches.size() > 1) {
    return Error{ErrorCode::invalid_argument,
                 fmt::format("'{}' names several nodes; give one of these ids:{}", text, ids)};
  }
  return matches.front();
}

std::string ClusterMap::name_of(NodeId id) const {
  const NodeRecord* node = find(id);
  return node != nullptr ? node->profile.name : to_text(id);
}

bool ClusterMap::settled() const {
  return !ranges.empty() && std::ranges::all_of(ranges, &Range::settled) &&
         std::ranges::none_of(nodes, [](const auto& entry) { return entry.second.leaving; });
}

const Range* range_at(const std::vector<Range>& ranges, Position position) {
  const auto found = std::ranges::partition_point(
      ranges, [position](const Range& range) { return range.arc.last < position; });
  return found != ranges.end() && found->arc.first <= position ? &*found : nullptr;
}

void split_ranges(std::vector<Range>& ranges, std::vector<Position> ends) {
  std::ranges::sort(ends);
  std::vector<Range> pieces;
  auto end = ends.begin();
  for (Range& range : ranges) {
    for (; end != ends.end() && *end < range.arc.last; ++end) {
      if (*end >= range.arc.first) {
        pieces.push_back(range);
        pieces.back().arc.last = *end;
        range.arc.first = *end + 1;
      }
    }
    pieces.push_back(std::move(range));
  }
  ranges = std::move(pieces);
}

std::string to_text(NodeId id) {
  return fmt::format("{:016x}", raw(id));
}

}  // namespace fawn::actors
