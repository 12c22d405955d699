#pragma once

#include <memory>
#include <vector>

#include "sim/cluster/node.hpp"

namespace fawn::sim {

using Nodes = std::vector<Node*>;

unsigned count_voters(const actors::ClusterMap& map);

/// The machines of a simulation, seen from above.
class Cluster {
public:
  /// Starts the nodes of the world's blueprint.
  explicit Cluster(World& world);

  /// Makes the machine and starts its process.
  Node& add(NodeSpec spec, Node::Entry entry);

  const std::vector<std::unique_ptr<Node>>& everyone() const { return nodes_; }
  /// Those that have not retired, and pass `test`.
  Nodes nodes(const std::function<bool(const Node&)>& test = {}) const;
  /// How many back-ends those have, lodgers included.
  unsigned backends(const std::function<bool(const Node&)>& test = {}) const;
  Node& on(MachineId machine) const { return *nodes_.at(machine - World::outside - 1); }
  Node* named(std::string_view name) const;
  /// The node whose disk holds this id now, or null.
  Node* with_id(actors::NodeId id) const;
  /// What an operator would give to --join: the managers' present addresses.
  std::vector<actors::Address> seeds() const;

  /// The manager with the newest map among those that think that they lead, or null.
  Node* leader() const;
  const actors::ClusterMap* map() const;
  /// The leader's record of the range that holds `key`, or null.
  const actors::Range* range_of(std::string_view key) const;

  /// Holds back all that goes from any of `from` to any of `to`, and yields the way to end that.
  Task block(const Nodes& from, const Nodes& to);
  /// Both ways.
  Task separate(const Nodes& one_side, const Nodes& other_side);
  Nodes all_but(const Nodes& side) const;
  /// Kills both processes.
  static void swap_addresses(Node& one, Node& other);
  /// Ends every fault, and starts every node that is down.
  void end_faults();
  /// A node that was cut off may never hear of it.
  bool has_removed(const Node& node) const;
  bool was_ever_one_machine() const { return was_alone_ || nodes().size() < 2; }

private:
  World& world_;
  std::vector<std::unique_ptr<Node>> nodes_;
  Nodes managers_;
  bool was_alone_ = false;
};

}  // namespace fawn::sim
