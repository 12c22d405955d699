#pragma once

#include "sim/cluster/simulation.hpp"

namespace fawn::sim {

/// Some disks of a settled cluster fill and stay full, by writes or by another program. Reads and
/// deletes must go on, through a restart too, and writes must be refused with the node's name.
class FullDisks {
public:
  FullDisks(Simulation& simulation, Nodes nodes);

  /// The disks are still small when it returns.
  void run();
  /// The first node fills, and is then away while the keys in `arc` give way to others.
  void run_while_away(actors::Arc arc);

private:
  /// What a shrunk disk has left for writes to fill.
  std::uint64_t free_bytes_for_store() const;
  void shrink(Node& node, bool by_another);
  void give_room_back();
  void make_up_for_overheads();
  /// Sets new keys until one is refused for lack of space.
  void write_until_refused();
  void aim_at_shrunk_disks();
  bool is_full_outside_chains() const;
  bool serves_ballast(const Node& node) const;
  void expect_full_node_in_map();
  void keep_full();
  void restart(Node& node, bool misses_deletes);
  void delete_ballast();
  Request next_ballast();

  Simulation& simulation_;
  World& world_;
  Random& random_;
  Nodes nodes_;
  actors::Arc arc_;  ///< Where the ballast goes.
  std::vector<std::string> ballast_;
  /// What a disk's capacity allows for.
  struct Allowed {
    std::uint64_t control_bytes = 0;
    std::uint64_t reserve_bytes = 0;
    std::uint64_t reserve_bytes_max = 0;  ///< One piece more than it had.
    std::uint64_t conversions = 0;        ///< Until the disk was made small.
    std::uint64_t held_back_bytes = 0;
  };
  std::map<Node*, Allowed> allowed_;
  std::size_t made_ = 0;
  bool may_shrink_again_ = true;
  /// Until the ballast has gone, a back-end's stores share the room that one store would get.
  bool holds_room_back_ = false;
  store::Lifetime lifetime_;
};

}  // namespace fawn::sim
