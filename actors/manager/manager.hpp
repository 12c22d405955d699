#pragma once

#include "actors/manager/leader.hpp"

namespace fawn::actors {

/// Keeps a copy of the cluster map in step with the Raft log, and runs a Leader while it leads.
/// It quits when its log cannot be written.
class Manager final : public Behavior<ManagerMessage>, private Consensus::Handler {
public:
  Manager(const NodeContext& node, const std::shared_ptr<store::Engine>& log,
          Consensus::Start start);
  void receive(ManagerMessage& message) override;

  /// Hands its leadership to another voter, if it has both.
  void resign();

  const ClusterMap* leading_map() const { return leader_ ? &map_ : nullptr; }

private:
  void apply(std::string_view proposal) override;
  std::string snapshot() override;
  void restore(std::string_view snapshot) override;
  void on_leadership(bool leading) override;
  void send(NodeId to, std::string message) override;
  void on_failure(const Error& error) override;

  const NodeContext& node_;
  bool recovering_;
  ClusterMap map_;
  std::shared_ptr<Consensus> consensus_;
  std::optional<Leader> leader_;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
