#pragma once

#include <set>

#include "actors/node/node_directory.hpp"

namespace fawn::actors {

/// Finds a node's cluster and its managers: from seeds, an operator's invitation, the last view, or
/// what other nodes know. It keeps NodeContext::managers.
class Seeker {
public:
  Seeker(NodeContext& node, NodeDirectory& directory)
      : node_(node), directory_(directory), seeds_(node.options.join) {}

  /// `neighbours` are the managers on this host, which may lead before any view names them.
  void start(std::vector<NodeId> neighbours);
  void add_seed(const Address& address) { seeds_.push_back(address); }
  bool has_seeds() const { return !seeds_.empty(); }

  /// Asks every address that may lead to the managers.
  void seek();
  void answer_seek(NodeId from) const;
  void on_directory(const std::vector<Peer>& managers);
  void note_manager(NodeId id) {
    add_manager({id, node_.router.address_of(id).value_or(Address{})});
  }
  void on_view(const View& view);
  /// True if the node must give up. `refusal` names the host that has turned it away.
  bool on_refused(const Address& address, const Error& refusal, bool has_had_view);

  /// Its addresses become the seeds. True if this node's own is among them.
  bool on_invitation(NodeId client, schema::Request::Reader request);
  bool is_invited() const { return invitation_.has_value(); }
  /// Answers the operator, if one is waiting.
  void settle_invitation(const Result<>& result);
  /// A success needs a place in the map, and word from the cluster that was named.
  void review_invitation(bool placed);

private:
  struct Invitation {
    NodeId client{};
    std::uint64_t id = 0;
    store::Instant deadline;
    bool answered = false;  ///< By a node of our cluster.
  };

  Address own_address() const { return *node_.router.address_of(node_.id); }
  void add_manager(const Peer& manager);
  void set_managers(std::vector<Peer> managers);

  NodeContext& node_;
  NodeDirectory& directory_;
  std::vector<NodeId> neighbours_;
  std::vector<Address> seeds_;
  std::set<Address> leads_;  ///< Where others say that managers are.
  std::set<Address> refusers_;
  std::optional<store::Instant> first_sought_;
  std::optional<Invitation> invitation_;
  unsigned newcomer_rounds_ = 1;
};

}  // namespace fawn::actors
