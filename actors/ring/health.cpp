#include "actors/ring/health.hpp"

#include <fmt/core.h>

#include <array>

namespace fawn::actors {
namespace {

bool is_working(const NodeRecord& node) {
  return node.up && !node.disk_failed && !node.resting;
}

/// The managers keep 1, 3 or 5 voters.
bool has_its_voters(const ClusterMap& map) {
  unsigned voters = 0;
  unsigned able = 0;
  for (const auto& entry : map.nodes) {
    const NodeRecord& node = entry.second;
    voters += node.voter ? 1 : 0;
    able += node.profile.roles.manager && node.up && !node.leaving ? 1 : 0;
  }
  return voters >= (able >= 5 ? 5 : able >= 3 ? 3 : 1);
}

}  // namespace

std::string obstacle_to_health(const ClusterMap& map) {
  for (const auto& entry : map.nodes) {
    if (!is_working(entry.second)) {
      return fmt::format("{} is {}", entry.second.profile.name, state_of(entry.second));
    }
    if (entry.second.full) {
      return fmt::format("{} is out of disk space", entry.second.profile.name);
    }
  }
  const bool too_few =
      map.ranges.empty() || map.ranges.front().wanted.size() < map.settings.replicas;
  return too_few ? fmt::format("too few back-ends for {} replicas", map.settings.replicas) : "";
}

double share_left_to_copy(const ClusterMap& map) {
  double left = 0;
  for (const Range& range : map.ranges) {
    for (const NodeId id : range.wanted) {
      const Replica* replica = range.find(id);
      left +=
          replica != nullptr && replica->phase == Replica::Phase::serving ? 0 : range.arc.share();
    }
  }
  return left;
}

RangeCounts::RangeCounts(const ClusterMap& map) {
  for (const Range& range : map.ranges) {
    moving += range.settled() ? 0 : 1;
    short_of_replicas += range.serving().size() < map.settings.replicas ? 1 : 0;
    unwritable += range.writable ? 0 : 1;
    lost += range.holders.empty() ? 1 : 0;
  }
}

Health health_of(const ClusterMap& map) {
  const RangeCounts counts(map);
  if (map.ranges.empty() || counts.unwritable != 0) {
    return Health::unavailable;
  }
  if (!obstacle_to_health(map).empty() || counts.short_of_replicas != 0) {
    return Health::degraded;
  }
  return at_rest(map) ? Health::healthy : Health::moving;
}

std::string_view name_of(Health health) {
  return std::array{"healthy", "moving", "degraded", "unavailable"}.at(
      static_cast<std::size_t>(health));
}

std::string_view name_of(Replica::Phase phase) {
  using Phase = Replica::Phase;
  return phase == Phase::serving    ? "serving"
         : phase == Phase::flushing ? "flushing"
                                    : "pre-copying";
}

std::string_view state_of(const NodeRecord& node) {
  if (!node.up) {
    return node.out ? "out" : "down";
  }
  if (node.disk_failed) {
    return "disk-failed";
  }
  return node.leaving ? "leaving" : node.resting ? "resting" : "up";
}

std::map<NodeId, double> shares_of(const ClusterMap& map) {
  std::map<NodeId, double> shares;
  for (const Range& range : map.ranges) {
    for (const NodeId id : range.serving()) {
      shares[id] += range.arc.share();
    }
  }
  return shares;
}

std::map<std::string, unsigned> ranges_sharing_machines(const ClusterMap& map) {
  std::map<std::string, unsigned> ranges;
  for (const Range& range : map.ranges) {
    std::map<std::string, unsigned> copies;
    for (const NodeId id : range.serving()) {
      const std::string& machine = map.nodes.at(id).profile.machine;
      if (!machine.empty() && ++copies[machine] == 2) {
        ++ranges[machine];
      }
    }
  }
  return ranges;
}

double data_bytes(const ClusterMap& map, const Survey& survey) {
  auto shares = shares_of(map);
  double bytes = 0;
  double covered = 0;
  for (const NodeReport& report : survey) {
    bytes += shares[report.node] > 0 ? static_cast<double>(report.store.live_bytes) : 0;
    covered += shares[report.node];
  }
  return covered > 0 ? bytes / covered : 0;
}

std::optional<double> write_amplification(const store::EngineStats& stats) {
  if (stats.given_bytes == 0) {
    return std::nullopt;
  }
  return static_cast<double>(stats.written_bytes) / static_cast<double>(stats.given_bytes);
}

std::optional<std::chrono::seconds> copy_time_left(const Traffic& traffic) {
  constexpr std::uint64_t seconds_max = std::uint64_t{1} << 32;  // It still fits in nanoseconds.
  if (traffic.copy_bytes_left == 0 || traffic.copy_bytes_per_second == 0) {
    return std::nullopt;
  }
  return std::chrono::seconds(
      std::min((traffic.copy_bytes_left - 1) / traffic.copy_bytes_per_second + 1, seconds_max));
}

bool at_rest(const ClusterMap& map) {
  return (map.settled() || map.ranges.empty()) && has_its_voters(map);
}

}  // namespace fawn::actors
