#include "sim/cluster/cluster.hpp"

#include <algorithm>

namespace fawn::sim {

unsigned count_voters(const actors::ClusterMap& map) {
  return std::ranges::count_if(map.nodes, [](const auto& entry) { return entry.second.voter; });
}

Cluster::Cluster(World& world) : world_(world) {
  for (const NodeSpec& spec : world.blueprint.nodes) {
    add(spec, nodes_.empty() ? Node::Entry::found : Node::Entry::join);
  }
}

Node& Cluster::add(NodeSpec spec, Node::Entry entry) {
  was_alone_ = nodes_.size() >= world_.blueprint.nodes.size() && was_ever_one_machine();
  Node& node = *nodes_.emplace_back(
      std::make_unique<Node>(world_, std::move(spec), entry, [this] { return seeds(); }));
  if (node.spec().roles.manager) {
    managers_.push_back(&node);
  }
  node.start();
  return node;
}

Nodes Cluster::nodes(const std::function<bool(const Node&)>& test) const {
  Nodes found;
  for (const auto& node : nodes_) {
    if (!node->retired() && (!test || test(*node))) {
      found.push_back(node.get());
    }
  }
  return found;
}

Node* Cluster::named(std::string_view name) const {
  const auto found = std::ranges::find(nodes_, name, &Node::name);
  return found == nodes_.end() ? nullptr : found->get();
}

Node* Cluster::with_id(actors::NodeId id) const {
  const auto machine = world_.machine_of.find(id);
  if (machine == world_.machine_of.end()) {
    return nullptr;
  }
  Node* node = &on(machine->second);
  return std::ranges::count(node->ids(), id) != 0 ? node : nullptr;
}

unsigned Cluster::backends(const std::function<bool(const Node&)>& test) const {
  unsigned count = 0;
  for (const Node* node : nodes(test)) {
    count += node->spec().backends();
  }
  return count;
}

std::vector<actors::Address> Cluster::seeds() const {
  std::vector<actors::Address> addresses;
  for (const Node* node : managers_) {
    if (!node->retired()) {
      addresses.push_back(node->address());
    }
  }
  return addresses;
}

Node* Cluster::leader() const {
  Node* leader = nullptr;
  for (Node* node : managers_) {
    const actors::ClusterMap* map = node->host() ? node->host()->leading_map() : nullptr;
    if (map != nullptr &&
        (leader == nullptr || map->epoch > leader->host()->leading_map()->epoch)) {
      leader = node;
    }
  }
  return leader;
}

const actors::ClusterMap* Cluster::map() const {
  const Node* node = leader();
  return node == nullptr ? nullptr : node->host()->leading_map();
}

const actors::Range* Cluster::range_of(std::string_view key) const {
  const actors::ClusterMap* current = map();
  return current == nullptr ? nullptr : range_at(current->ranges, store::position_of(key));
}

bool Cluster::has_removed(const Node& node) const {
  const actors::ClusterMap* current = node.leaving() ? map() : nullptr;
  return current != nullptr && std::ranges::count(current->removed, node.id()) != 0;
}

Task Cluster::block(const Nodes& from, const Nodes& to) {
  std::vector<std::pair<MachineId, MachineId>> links;
  for (const Node* sender : from) {
    for (const Node* receiver : to) {
      if (sender != receiver) {
        links.emplace_back(sender->machine(), receiver->machine());
        world_.fabric.block(sender->machine(), receiver->machine());
      }
    }
  }
  return [this, links] {
    for (const auto& [sender, receiver] : links) {
      world_.fabric.unblock(sender, receiver);
    }
  };
}

Task Cluster::separate(const Nodes& one_side, const Nodes& other_side) {
  return [there = block(one_side, other_side), back = block(other_side, one_side)] {
    there();
    back();
  };
}

Nodes Cluster::all_but(const Nodes& side) const {
  return nodes([&](const Node& node) { return std::ranges::count(side, &node) == 0; });
}

void Cluster::swap_addresses(Node& one, Node& other) {
  const std::string host = one.address().host;
  one.move_to(other.address().host);
  other.move_to(host);
}

void Cluster::end_faults() {
  world_.fabric.heal();
  world_.fabric.behaviour() = world_.blueprint.network;
  for (Node* node : nodes()) {
    node->repair_disk();
    node->resume();
    node->renew_seeds();
    node->start();
  }
}

}  // namespace fawn::sim
