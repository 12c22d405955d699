#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "sim/cluster/simulation.hpp"
#include "sim/run/workload.hpp"

namespace fawn::sim {

/// Causes random faults and membership changes until it is destroyed. Each seed uses its own few
/// kinds, since a run with every kind spends its time down and reaches little.
///
/// It asks nothing impossible. Data is destroyed on one node at a time, and only while every range
/// has another holder and the managers have a vote to spare.
class Nemesis {
public:
  Nemesis(Simulation& simulation, Workload& workload);
  ~Nemesis();

  /// Spreads `strikes` over `span`, and adds more, and requests, at the cluster's turning points.
  void start(unsigned strikes, Duration span);
  void add_to(Coverage& coverage) const;

private:
  struct Fault {
    std::string_view name;
    /// False if it cannot be done now.
    bool (Nemesis::*cause)(Node&);
    unsigned weight = 1;
  };
  static std::span<const Fault> faults();

  void strike(Node* target);
  Node& any_target();
  Node* neighbour_of(const Node& node);
  Duration any_span();
  void later(Task task);
  void restart_later(Node& node);
  void single_out(Node& node);
  void announce(const Node& node, const std::string& detail = {});

  // In nemesis.cpp: processes and the network.
  bool kill(Node& node);
  bool stop(Node& node);
  bool pause(Node& node);
  bool stall_thread(Node& node);
  bool cut_power(Node& node);
  bool cut_power_mid_write(Node& node);
  bool cut_all_power(Node& node);
  bool jump_clock(Node& node);
  bool set_clock_hours_off(Node& node);
  bool move(Node& node);
  bool swap_addresses(Node& node);
  bool isolate(Node& node);
  bool partition(Node& node);
  bool block_one_way(Node& node);
  bool cut_from_managers(Node& node);
  bool cut_link(Node& node);
  bool reset_connections(Node& node);
  bool drop_connections(Node& node);
  bool delay(Node& node);
  bool lose_packets(Node& node);

  // In nemesis_data.cpp: disks and membership.
  bool fail_disk(Node& node);
  bool fill_disk(Node& node);
  bool slow_disk(Node& node);
  bool hang_disk(Node& node);
  bool flip_bit(Node& node);
  bool damage_control_store(Node& node);
  bool wipe(Node& node);
  bool add(Node& node);
  bool remove(Node& node);
  bool replace(Node& node);
  bool set_replicas(Node& node);
  bool flush_all(Node& node);
  bool verify(Node& node);

  bool repair_disk_later(Node& node, const std::string& detail = {});
  bool can_lose_data_of(const Node& node) const;
  bool can_lose_vote_of(const Node& node) const;
  bool can_leave(const Node& node) const;
  bool wipe_is_open() const;
  Node& start_newcomer(NodeSpec like, Node::Entry entry);

  Simulation& simulation_;
  World& world_;
  Cluster& cluster_;
  Random& random_;
  Workload& workload_;
  std::vector<const Fault*> chosen_;
  const Fault* current_ = nullptr;
  std::map<std::string_view, std::uint64_t> caused_;
  unsigned extra_strikes_ = 0;
  unsigned extra_bursts_ = 40;
  unsigned newcomers_ = 0;
  unsigned moves_ = 0;
  const Node* hours_off_ = nullptr;
  const Node* flipped_ = nullptr;
  std::string flipped_files_;  // what their paths contain
  actors::NodeId wiped_{};
  store::Lifetime lifetime_;
};

}  // namespace fawn::sim
