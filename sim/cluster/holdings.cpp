#include "sim/cluster/holdings.hpp"

#include <fmt/format.h>

namespace fawn::sim {
namespace {

using actors::ClusterMap;

std::string list_nodes(const ClusterMap& map, const std::vector<actors::NodeId>& nodes) {
  std::string names;
  for (const actors::NodeId node : nodes) {
    names += fmt::format("{}{}{}", names.empty() ? "" : " ", map.name_of(node),
                         map.nodes.at(node).up ? "" : "(down)");
  }
  return names;
}

std::string list_copies(const store::Stamps& copies) {
  std::string text;
  for (const store::Stamp& copy : copies) {
    text += fmt::format("{}up to {:016x} of epoch {}{}", text.empty() ? "" : ", ", copy.arc.last,
                        raw(actors::epoch_of(copy.version)), copy.damaged ? " (damaged)" : "");
  }
  return text.empty() ? "none" : text;
}

}  // namespace

std::string describe_range(const ClusterMap& map, const actors::Range& range) {
  return fmt::format(
      "the range up to {:016x} has chain [{}], serving [{}], holders [{}], donors [{}], wanted "
      "[{}] and owner {}; it last served at epoch {}",
      range.arc.last, list_nodes(map, range.chain()), list_nodes(map, range.serving()),
      list_nodes(map, range.holders), list_nodes(map, range.donors), list_nodes(map, range.wanted),
      map.name_of(range.owner), raw(range.served));
}

void note_changes(World& world, MachineId leader, const ClusterMap& map) {
  if (map.epoch == world.traced_map.epoch) {
    return;
  }
  const ClusterMap before = std::exchange(world.traced_map, map);
  const auto note = [&](const std::string& text) {
    world.note(TraceEvent::Kind::epoch, leader, fmt::format("map {}: {}", raw(map.epoch), text));
  };
  for (const actors::Range& range : map.ranges) {
    if (const auto* old = range_at(before.ranges, range.arc.last); !old || *old != range) {
      note(describe_range(map, range));
    }
  }
  for (const auto& [id, node] : map.nodes) {
    if (const auto* old = before.find(id); node.copies != (old ? old->copies : store::Stamps())) {
      note(fmt::format("spare copies on {}: {}", node.profile.name, list_copies(node.copies)));
    }
  }
}

void note_files(World& world, const Cluster& cluster) {
  for (Node* node : cluster.nodes()) {
    std::string files;
    for (const std::string& path : node->disk().files()) {
      files += fmt::format(", {} {}", path, node->disk().read_file(path).size());
    }
    world.note(TraceEvent::Kind::log, node->machine(), "bytes on its disk" + files);
    for (const auto& [id, open] : node->data_stores()) {
      const store::EngineStats stats = open.engine->stats();
      const store::Room room = open.engine->health().room;
      world.note(TraceEvent::Kind::log, node->machine(),
                 fmt::format("{} keys in {} B, {} merges, {} compactions; room for {} B of puts, "
                             "{} of copies and {} of erases",
                             stats.keys, stats.live_bytes, stats.merges, stats.compactions,
                             room.puts, room.copies, room.erases));
    }
  }
}

}  // namespace fawn::sim
