#pragma once

#include <set>

#include "actors/manager/consensus.hpp"
#include "actors/manager/publisher.hpp"
#include "actors/manager/watchman.hpp"
#include "actors/ring/survey.hpp"

namespace fawn::actors {

/// What a manager does while it leads. Commands gather while one proposal is being committed, and
/// are decided together as the next.
class Leader {
public:
  Leader(const NodeContext& node, const ClusterMap& map, Consensus& consensus,
         ActorRef<ManagerMessage> self);

  void on_map();
  void on_packet(const Envelope& envelope);
  void on_absent(NodeId peer);
  void on_silent(to_manager::Silent silent) { watchman_.on_silent(silent); }
  void on_tick();
  void propose(Command command, NodeId from = NodeId::none, std::uint64_t id = 0);
  void decide();

private:
  /// A node's request, which it repeats until it has a response.
  using Asker = std::pair<NodeId, std::uint64_t>;

  struct Surveying {
    std::uint64_t number = 0;
    std::size_t awaited = 0;
    unsigned ticks = 0;
    std::map<NodeId, NodeReport> reports;
  };

  void on_request(NodeId from, schema::Request::Reader request);
  void on_command(const Asker& asker, Command command);
  void on_decided(const Asker& asker, const Command& command, const Result<>& result);
  /// Runs `task` once a majority has confirmed, after this call, that this manager still leads.
  void when_confirmed(store::Task task);
  void schedule();
  void grant_lease(NodeId to, schema::Message::ManagerLease::Reader request);
  void start_survey(const Asker& asker, std::uint64_t verification);
  void finish_surveys();
  void finish_flushes();
  void adjust_voters();
  void note_heard(NodeId node);
  void stop_waiting_for(NodeId node);
  void call_founder();

  const NodeContext& node_;
  const ClusterMap& map_;
  Consensus& consensus_;
  ActorRef<ManagerMessage> self_;
  Watchman watchman_;
  Publisher publisher_;

  std::vector<Command> commands_;
  std::vector<Asker> askers_;  ///< One a command.
  std::vector<store::Task> unconfirmed_;
  bool proposing_ = false;
  bool changing_voters_ = false;
  /// A sole voter's log may be an old copy. It decides nothing until the nodes have had a moment to
  /// show a later epoch, or it would use epochs a second time.
  std::set<NodeId> unheard_;
  unsigned ticks_ = 0;
  bool calling_founder_ = false;
  std::map<Asker, Epoch> flushes_;
  std::map<Asker, Surveying> surveys_;
  std::uint64_t events_logged_;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
