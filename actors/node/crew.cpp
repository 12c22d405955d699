#include "actors/node/crew.hpp"

#include "actors/heartbeat/heartbeat.hpp"
#include "actors/manager/manager.hpp"
#include "store/check.hpp"

namespace fawn::actors {

Crew::Crew(NodeContext& node, const NodeOptions& options, NodeDirectory& directory,
           const ActorRef<NodeMessage>& parent, std::function<bool()> is_prompt)
    : node_(node),
      options_(options),
      directory_(directory),
      parent_(parent),
      recovery_due_(node.options.recover_managers && &options == &node.options.nodes.front()) {
  node.heartbeat = children_.start(
      std::make_unique<Heartbeat>(node, options.roles, parent, std::move(is_prompt)),
      [](const Result<>& why) { FAWN_CHECK(why); });
}

void Crew::deliver(const Envelope& envelope) {
  using Kind = schema::Message;
  const auto message = envelope.packet.message();
  switch (message.which()) {
    case Kind::PING:
    case Kind::PONG:
      return node_.heartbeat->send(envelope);
    case Kind::REQUEST:
      // A client has no address. Its requests are the node's to answer or to pass on.
      if (!node_.router.address_of(envelope.from)) {
        return parent_->send(envelope);
      }
      break;
    case Kind::RAFT:
      // The sender may be the only way for a node whose list is old to find the leader.
      if (!placed_) {
        parent_->send(envelope);
      }
      break;
    case Kind::VIEW_TAKEN:
    case Kind::COMPLAINT:
    case Kind::MANAGER_LEASE:
    case Kind::POLLED:
      break;
    default:
      return parent_->send(envelope);
  }
  if (manager_ != nullptr) {
    manager_->self->send(envelope);
  }
}

void Crew::on_absent(NodeId peer) {
  node_.heartbeat->send(Absent{peer});
  if (leading_map() != nullptr) {
    manager_->self->send(Absent{peer});
  }
}

void Crew::restart_manager() {
  end_manager();
  if (!options_.roles.manager || !directory_.control.usable()) {
    return;
  }
  const auto start = std::exchange(recovery_due_, false) ? Consensus::Start::recover
                     : directory_.state.founder          ? Consensus::Start::found
                                                         : Consensus::Start::resume;
  auto manager = std::make_unique<Manager>(node_, directory_.control.engine(), start);
  manager_ = manager.get();
  const auto ended = [this](const Result<>& why) {
    manager_ = nullptr;
    if (!why) {
      directory_.control.fail(why.error());
    }
  };
  children_.start(std::move(manager), ended)->send(Tick{});
}

void Crew::end_manager() {
  if (manager_ != nullptr) {
    manager_->self->stop();
  }
  FAWN_CHECK(manager_ == nullptr);
}

bool Crew::resign() {
  const auto is_heir = [this](const auto& entry) {
    return entry.second.voter && entry.second.up && !node_.router.is_local(entry.first);
  };
  if (leading_map() == nullptr || std::ranges::none_of(leading_map()->nodes, is_heir)) {
    return false;
  }
  manager_->resign();
  return true;
}

void Crew::place(const View& view) {
  placed_ = true;
  node_.heartbeat->send(to_heartbeat::Placed{view.watch});
}

void Crew::displace() {
  placed_ = false;
  node_.heartbeat->send(to_heartbeat::Displaced{});
}

const ClusterMap* Crew::leading_map() const {
  return manager_ != nullptr ? manager_->leading_map() : nullptr;
}

}  // namespace fawn::actors
