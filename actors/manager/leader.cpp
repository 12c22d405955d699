#include "actors/manager/leader.hpp"

#include <algorithm>

#include "actors/manager/proposal.hpp"
#include "actors/manager/voters.hpp"
#include "actors/wire/cluster.hpp"

namespace fawn::actors {
namespace {

/// Whoever is turned away asks again.
constexpr std::size_t waiting_max = 16384;
/// Well within the time for which a new node listens before it founds a cluster.
constexpr Milliseconds founder_call_interval{150};

command::SetVoters voters_among(const std::vector<Consensus::Member>& members) {
  command::SetVoters set;
  for (const Consensus::Member& member : members) {
    if (member.votes) {
      set.voters.push_back(member.id);
    }
  }
  return set;
}

bool records_voters(const ClusterMap& map, const std::vector<Consensus::Member>& members) {
  const std::vector<NodeId> voters = voters_among(members).voters;
  return std::ranges::all_of(map.nodes, [&](const auto& node) {
    return node.second.voter == (std::ranges::count(voters, node.first) != 0);
  });
}

}  // namespace

Leader::Leader(const NodeContext& node, const ClusterMap& map, Consensus& consensus,
               ActorRef<ManagerMessage> self)
    : node_(node),
      map_(map),
      consensus_(consensus),
      self_(std::move(self)),
      watchman_(node, map, self_, [this](Command command) { propose(std::move(command)); }),
      publisher_(node, map, [this](NodeId peer) { watchman_.doubt(peer); }),
      events_logged_(map.events.empty() ? 0 : map.events.back().number) {
  if (consensus_.members().size() == 1) {
    for (const auto& [id, record] : map_.nodes) {
      if (record.up && !node_.router.is_local(id)) {
        unheard_.insert(id);
      }
    }
  }
  on_map();
  if (const auto members = consensus_.members(); !records_voters(map_, members)) {
    propose(voters_among(members));
  }
}

void Leader::on_map() {
  for (const Event& event : map_.events) {
    if (event.number > events_logged_) {
      events_logged_ = event.number;
      node_.inform(event.text);
    }
  }
  watchman_.on_map();
  publisher_.on_map();
  if (!calling_founder_) {
    call_founder();
  }
}

/// So that a wiped founder hears of this cluster, and does not found another.
void Leader::call_founder() {
  const Peer& founder = map_.founder;
  calling_founder_ =
      founder.id != NodeId::none && std::ranges::none_of(map_.nodes, [&](const auto& entry) {
        return entry.second.up && entry.second.profile.address == founder.address;
      });
  if (calling_founder_) {
    node_.router.learn(founder.id, founder.address);
    node_.send(founder.id, ping_packet(schema::Ping::TEST));
    node_.executor.after(founder_call_interval, lifetime_.guard([this] { call_founder(); }));
  }
}

void Leader::note_heard(NodeId node) {
  if (unheard_.erase(node) != 0 && unheard_.empty()) {
    self_->send(to_manager::Decide{});
  }
}

/// The first decision must not count on this node: a chain that seemed to go on with it would get a
/// later version, and hide that the map is old.
void Leader::stop_waiting_for(NodeId node) {
  if (const NodeRecord* record = map_.find(node)) {
    propose(command::Down{node, record->session});
  }
  note_heard(node);
}

void Leader::on_absent(NodeId peer) {
  if (unheard_.contains(peer)) {
    stop_waiting_for(peer);
  }
}

void Leader::on_packet(const Envelope& envelope) {
  const auto message = envelope.packet.message();
  switch (message.which()) {
    case schema::Message::REQUEST:
      return on_request(envelope.from, message.getRequest());
    case schema::Message::VIEW_TAKEN:
      if (const Epoch seen{message.getViewTaken()}; seen > map_.epoch) {
        propose(command::Recover{seen});
      }
      note_heard(envelope.from);
      publisher_.on_taken(envelope.from, Epoch{message.getViewTaken()});
      return finish_flushes();
    case schema::Message::COMPLAINT:
      return watchman_.on_complaint(envelope.from, NodeId{message.getComplaint()});
    case schema::Message::PONG:
      return watchman_.on_pong(envelope.from);
    case schema::Message::MANAGER_LEASE:
      return grant_lease(envelope.from, message.getManagerLease());
    case schema::Message::POLLED:
      for (auto& [asker, survey] : surveys_) {
        if (survey.number == message.getPolled().getSurvey()) {
          survey.reports[envelope.from] = decode(message.getPolled().getReport());
        }
      }
      return finish_surveys();
    default:
      return;
  }
}

void Leader::on_request(NodeId from, schema::Request::Reader request) {
  const Asker asker{from, request.getId()};
  if (request.isSurvey()) {
    return start_survey(asker, request.getSurvey());
  }
  if (request.isMap()) {
    // A leader hears within an election timeout that it has been deposed. That is recent enough to
    // look at, and spares the log an entry for every look.
    PacketBuilder builder(256 * map_.ranges.size());
    auto response = builder.message().initResponse();
    response.setId(asker.second);
    encode(map_, response.initMap());
    return node_.send(from, builder.finish());
  }
  auto command = request.isCommand()
                     ? decode(request.getCommand())
                     : Error{ErrorCode::invalid_argument, "the managers do not know this request"};
  if (command) {
    on_command(asker, std::move(*command));
  } else {
    node_.send(from, response_packet(asker.second, command.error()));
  }
}

void Leader::on_command(const Asker& asker, Command command) {
  const auto* joining = std::get_if<command::Register>(&command);
  const NodeRecord* known = joining != nullptr ? map_.find(joining->profile.id) : nullptr;
  if (known != nullptr &&
      (is_overtaken(*joining, *known) ||
       (known->session == joining->session && known->release == joining->release))) {
    publisher_.send_view(asker.first);
    return;
  }
  // A node that is being given a vote must not be forgotten meanwhile: it would stop, and the
  // majority might go with it. The asker tries again.
  const auto* remove = std::get_if<command::Remove>(&command);
  const NodeRecord* going = map_.find(remove != nullptr                        ? remove->node
                                      : joining != nullptr && known == nullptr ? joining->replaces
                                                                               : NodeId::none);
  const bool may_get_a_vote =
      changing_voters_ && going != nullptr && going->profile.roles.manager && !going->voter;
  if (!flushes_.contains(asker) && !may_get_a_vote) {
    propose(std::move(command), asker.first, asker.second);
  }
}

void Leader::propose(Command command, NodeId from, std::uint64_t id) {
  if (commands_.size() < waiting_max) {
    schedule();
    commands_.push_back(std::move(command));
    askers_.emplace_back(from, id);
  }
}

void Leader::when_confirmed(store::Task task) {
  if (unconfirmed_.size() < waiting_max) {
    schedule();
    unconfirmed_.push_back(std::move(task));
  }
}

void Leader::schedule() {
  if (commands_.empty() && unconfirmed_.empty()) {
    self_->send(to_manager::Decide{});
  }
}

void Leader::decide() {
  if (proposing_ || !unheard_.empty() || (commands_.empty() && unconfirmed_.empty())) {
    return;
  }
  if (map_.epoch == Epoch::none) {
    const Bootstrap bootstrap = node_.options.bootstrap.value_or(Bootstrap{});
    commands_.insert(commands_.begin(), command::Found{bootstrap.settings, bootstrap.backends});
    askers_.emplace(askers_.begin());
  }
  // Whether a node may be forgotten depends on whether it votes right now.
  commands_.insert(commands_.begin(), voters_among(consensus_.members()));
  askers_.emplace(askers_.begin());
  commands_.emplace_back(command::NoteUnconfirmed{publisher_.unconfirmed()});
  askers_.emplace_back();
  ClusterMap after = map_;
  std::vector<Result<>> results = actors::decide(after, commands_, node_.clock->latest_ms());
  std::vector<store::Task> afterwards = std::exchange(unconfirmed_, {});
  for (std::size_t i = 0; i < commands_.size(); ++i) {
    if (askers_[i].second != 0) {
      afterwards.emplace_back([this, asker = askers_[i], command = std::move(commands_[i]),
                               result = results[i]] { on_decided(asker, command, result); });
    }
  }
  commands_.clear();
  askers_.clear();
  if (after.epoch == map_.epoch && afterwards.empty()) {
    return;
  }
  proposing_ = true;
  consensus_.propose(
      make_proposal(map_, after),
      lifetime_.guard([this, epoch = after.epoch,
                       afterwards = std::move(afterwards)](const Result<>& committed) {
        proposing_ = false;
        self_->send(to_manager::Decide{});
        if (committed && map_.epoch == epoch) {
          for (const store::Task& task : afterwards) {
            task();
          }
        }
      }));
}

void Leader::on_decided(const Asker& asker, const Command& command, const Result<>& result) {
  const bool is_flush = std::holds_alternative<command::FlushAll>(command);
  if (is_flush && result && map_.flush_at_ms == 0) {
    flushes_[asker] = map_.flushed;
    return finish_flushes();
  }
  if (is_flush && !result) {
    publisher_.send_view(asker.first);  // So that the next one names this epoch.
  }
  node_.send(asker.first, response_packet(asker.second, result));
}

/// A flush is done when no node can still answer from before it.
void Leader::finish_flushes() {
  if (flushes_.empty() || watchman_.lease_may_linger()) {
    return;
  }
  const bool all_served =
      std::ranges::none_of(map_.ranges, [](const Range& range) { return range.replicas.empty(); });
  std::erase_if(flushes_, [&](const auto& flush) {
    if (!publisher_.all_have(flush.second)) {
      return false;
    }
    const Error partial{ErrorCode::unknown_outcome,
                        "outcome unknown: some ranges have no node up to confirm the flush"};
    node_.send(flush.first.first,
               response_packet(flush.first.second, all_served ? Result<>() : partial));
    return true;
  });
}

void Leader::grant_lease(NodeId to, schema::Message::ManagerLease::Reader request) {
  const RangeRef asked{request.getLast(), Epoch{request.getVersion()}};
  const auto current = [this, asked] {
    const Range* range = range_at(map_.ranges, asked.last);
    return range != nullptr && range->version == asked.version;
  };
  if (current()) {
    when_confirmed([this, to, asked, current, asked_at = request.getAskedAt()] {
      if (current()) {
        node_.send(to, lease_grant_packet(asked, asked_at, schema::LeaseHolder::MEMBER, true));
      }
    });
  }
}

void Leader::start_survey(const Asker& asker, std::uint64_t verification) {
  if (surveys_.contains(asker) || surveys_.size() >= waiting_max) {
    return;
  }
  Surveying& survey = surveys_[asker];
  survey.number = node_.random_id();
  PacketBuilder builder;
  auto poll = builder.message().initPoll();
  poll.setSurvey(survey.number);
  poll.setVerification(verification);
  const Packet packet = builder.finish();
  for (const auto& [id, node] : map_.nodes) {
    if (node.up) {
      ++survey.awaited;
      node_.send(id, packet);
    }
  }
}

void Leader::finish_surveys() {
  std::erase_if(surveys_, [this](const auto& entry) {
    const auto& [asker, survey] = entry;
    if (survey.reports.size() < survey.awaited && survey.ticks < map_.settings.heartbeat_misses) {
      return false;
    }
    PacketBuilder builder(sizeof(NodeReport) * survey.reports.size());
    auto response = builder.message().initResponse();
    response.setId(asker.second);
    encode_all(survey.reports, response.initSurvey(survey.reports.size()));
    node_.send(asker.first, builder.finish());
    return true;
  });
}

void Leader::adjust_voters() {
  // A command that is under way may be forgetting the very node that would be added.
  const bool is_quiet = !proposing_ && commands_.empty();
  const std::vector<Consensus::Member> members = consensus_.members();
  if (!records_voters(map_, members)) {
    propose(voters_among(members));
  }
  const auto change = next_voter_change(
      map_, members, node_.id, [this](NodeId id) { return watchman_.away_past_grace(id); });
  if (!change || (change->add && !is_quiet) || std::exchange(changing_voters_, true)) {
    return;
  }
  const auto done = lifetime_.guard(
      [this](const Result<>& /*the next tick tries again*/) { changing_voters_ = false; });
  change->add ? consensus_.add_voter(change->node, done) : consensus_.remove(change->node, done);
}

void Leader::on_tick() {
  if (!unheard_.empty() && ++ticks_ > map_.settings.heartbeat_misses) {
    while (!unheard_.empty()) {
      stop_waiting_for(*unheard_.begin());
    }
  }
  adjust_voters();
  watchman_.on_tick();
  publisher_.on_tick();
  if (map_.flush_at_ms != 0 && node_.clock->earliest_ms() >= map_.flush_at_ms) {
    // Its time names it, so that it happens once however often it is proposed.
    const auto id = static_cast<std::uint64_t>(map_.flush_at_ms) ^ raw(map_.flushed) << 44;
    propose(command::FlushAll{.id = id, .seen = map_.epoch});
  }
  for (auto& [asker, survey] : surveys_) {
    ++survey.ticks;
  }
  finish_surveys();
  finish_flushes();
}

}  // namespace fawn::actors
