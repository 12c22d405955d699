#include "actors/manager/manager.hpp"

#include "actors/manager/proposal.hpp"

namespace fawn::actors {

Manager::Manager(const NodeContext& node, const std::shared_ptr<store::Engine>& log,
                 Consensus::Start start)
    : node_(node), recovering_(start == Consensus::Start::recover) {
  Consensus::open(node.executor, log,
                  {node.id, start, node.options.election_timeout, node.limits.commands_per_snapshot,
                   node.random_id()},
                  *this, lifetime_.guard([this](Result<std::shared_ptr<Consensus>> opened) {
                    if (opened) {
                      consensus_ = std::move(*opened);
                    } else if (opened.error().code == ErrorCode::io ||
                               opened.error().code == ErrorCode::no_space) {
                      self->quit(opened.error());
                    } else {
                      node_.observer.on_fatal(opened.error());
                    }
                  }));
}

void Manager::receive(ManagerMessage& message) {
  if (std::holds_alternative<Tick>(message)) {
    node_.send_after(node_.settings.heartbeat, self, Tick{});
  }
  const auto* envelope = std::get_if<Envelope>(&message);
  if (envelope != nullptr && envelope->packet.message().isRaft() && consensus_) {
    consensus_->receive(envelope->from, view_of(envelope->packet.message().getRaft()));
  } else if (leader_) {
    std::visit(Match{[&](const Envelope& m) { leader_->on_packet(m); },
                     [&](const Tick&) { leader_->on_tick(); },
                     [&](Absent m) { leader_->on_absent(m.peer); },
                     [&](to_manager::Silent m) { leader_->on_silent(m); },
                     [&](const to_manager::Decide&) { leader_->decide(); }},
               message);
  }
}

void Manager::resign() {
  if (leader_) {
    consensus_->resign();
  }
}

void Manager::apply(std::string_view proposal) {
  if (apply_proposal(map_, proposal) && leader_) {
    leader_->on_map();
  }
}

std::string Manager::snapshot() {
  return make_proposal({}, map_);
}

void Manager::restore(std::string_view snapshot) {
  leader_.reset();
  map_ = {};
  apply_proposal(map_, snapshot);
}

void Manager::on_leadership(bool leading) {
  leader_.reset();
  if (!leading) {
    return;
  }
  node_.reached(Branch::leader_changed);
  node_.inform("leads the managers");
  leader_.emplace(node_, map_, *consensus_, self);
  if (std::exchange(recovering_, false)) {
    leader_->propose(command::Recover{});
  }
}

void Manager::send(NodeId to, std::string message) {
  // A follower may have had no view yet that names the other.
  if (const NodeRecord* peer = map_.find(to); peer && !node_.router.address_of(to)) {
    node_.router.learn(to, peer->profile.address);
  }
  node_.send(to, make_packet([&](auto out) { out.setRaft(data_of(message)); }, message.size()));
}

void Manager::on_failure(const Error& error) {
  leader_.reset();
  self->quit(error);
}

}  // namespace fawn::actors
