#include "actors/node/node.hpp"

#include <fmt/core.h>

#include "actors/wire/cluster.hpp"

namespace fawn::actors {

Node::Node(Shards& shards, const HostOptions& host, const NodeOptions& options, Router& router,
           std::uint64_t seed, store::Task on_progress)
    : context_(shards.environment(0), host, router, seed),
      options_(options),
      on_progress_(std::move(on_progress)),
      directory_(context_, options, [this] { in_cluster() ? crew_.restart_manager() : void(); }),
      crews_(shards, context_, options.roles, crew_, manager_calls_,
             {[this] { in_cluster() ? begin_session() : void(); }, [this] { report_room(); }}),
      opener_(context_, options, directory_, crews_, shards.size()) {
  context_.name = options.name;
  context_.settings = host.bootstrap.value_or(Bootstrap{}).settings;
}

void Node::receive(NodeMessage& message) {
  if (phase_ != Phase::stopped) {
    std::visit(Match{[&](const Envelope& m) { on_packet(m); }, [&](Tick) { on_tick(); },
                     [&](to_node::Unwatched m) { on_unwatched(m.ticks); }},
               message);
  }
}

void Node::start(ClusterId cluster, const std::vector<NodeId>& neighbours, store::Task saved) {
  state().cluster = cluster;
  context_.id = state().id;
  if (context_.name.empty()) {
    context_.name = "node-" + to_text(context_.id).substr(0, 6);
  }
  crews_.start();
  seeker_.start(neighbours);
  const auto begin = [this, saved = std::move(saved)] {
    if (phase_ == Phase::opening) {
      saved();
      begin_work();
    }
  };
  opener_.open([this, begin](const Result<>& opened) {
    if (!opened) {
      return fail(opened.error());
    }
    // A copy of a running node's directory must be refused before it speaks under that node's id.
    const Address& before = state().address;
    const bool has_moved = before.port != 0 && before != registration_.profile().address;
    if (has_moved && phase_ == Phase::opening) {
      look_for_rival(before, begin);
    } else {
      begin();
    }
  });
}

void Node::enter(Phase phase) {
  if (placed()) {
    crew_.displace();
  }
  phase_ = phase;
}

void Node::begin_work() {
  enter(Phase::waiting);
  if (state().cluster != ClusterId::none) {
    begin_session();
    crew_.restart_manager();
  }
  seeker_.seek();
  // At a random point of the interval, so that nodes started together do not beat together.
  const store::Duration delay(context_.random_id() %
                              store::Duration(context_.settings.heartbeat).count());
  context_.send_after(delay, self, Tick{});
  context_.send_after(delay, context_.heartbeat, Tick{});
  on_progress_();
}

/// The node gives up everything that it has in memory, and asks for a place as of now.
void Node::begin_session() {
  if (on_handed_over_) {
    return withdraw();
  }
  enter(Phase::registering);
  crews_.begin_session();
  registration_.begin();
}

void Node::become_removed() {
  context_.inform("this node has been removed from the cluster; empty its directory to join again");
  enter(Phase::removed);
  registration_.end();
  crews_.end_session();
  crew_.end_manager();
  on_progress_();
}

void Node::fail(const Error& error) {
  // A stop during the start closes the stores under whatever was still being written.
  if (phase_ != Phase::stopped) {
    enter(Phase::stopped);
    context_.observer.on_fatal(error);
  }
}

void Node::hand_over(store::Task done) {
  const auto is_remote = [this](const Peer& peer) { return !context_.router.is_local(peer.id); };
  const bool has_heirs =
      placed() && context_.release >= sharding_release &&
      (std::ranges::any_of(view()->peers, is_remote) ||
       std::ranges::any_of(view()->managers, is_remote)) &&
      (view()->ranges.empty() || std::ranges::any_of(view()->ranges, &Range::writable));
  if (!has_heirs) {
    return done();
  }
  on_handed_over_ = std::move(done);
  ask_to_stop();
  // Long enough for an election. Without a majority, nobody can take over.
  context_.executor.after(4 * context_.options.election_timeout, lifetime_.guard([this] {
    if (on_handed_over_) {
      context_.reached(Branch::stop_timed_out);
      withdraw();
    }
  }));
}

void Node::ask_to_stop() const {
  context_.send_to_managers(request_packet(0, command::Stop{context_.id, registration_.session()}));
}

/// An empty view makes the actors release their leases, so that the others need not wait them out.
void Node::withdraw() {
  if (placed()) {
    crews_.on_view(
        std::make_shared<View>(View{.epoch = next(registration_.epoch()), .keep = {Arc{}}}), [] {});
  }
  enter(Phase::stopped);
  registration_.end();
  if (on_handed_over_) {
    std::exchange(on_handed_over_, nullptr)();
  }
}

void Node::stop(store::Task done) {
  withdraw();
  opener_.cancel();
  context_.executor.after(Milliseconds(1), lifetime_.guard([this, done = std::move(done)] {
    crews_.end_session();
    crew_.end_manager();
    crews_.close_stores([this, done] { directory_.control.close(done); });
  }));
}

void Node::on_tick() {
  context_.send_after(context_.settings.heartbeat, self, Tick{});
  directory_.control.on_tick();
  manager_calls_.on_tick();
  clock_watch_.on_tick();
  crews_.share_clock();
  report_room();
  if (on_handed_over_) {
    ask_to_stop();
  }
  const unsigned misses = context_.settings.heartbeat_misses;
  const bool registering = phase_ == Phase::registering;
  ticks_registering_ = registering ? ticks_registering_ + 1 : 0;
  if (registering) {
    registration_.send();
  }
  if (registering && ticks_registering_ % (4 * misses) == 0) {
    for (const Peer& manager : context_.managers) {
      context_.router.reconnect(manager.id);
    }
  }
  if (phase_ == Phase::waiting || seeker_.is_invited() ||
      (registering && ticks_registering_ % misses == 0)) {
    seeker_.seek();
  }
  seeker_.review_invitation(placed());
}

void Node::report_room() {
  if (!in_cluster() || !crews_.are_usable()) {
    return;
  }
  const bool full = crews_.is_full();
  if (std::exchange(was_full_, full) != full) {
    full ? context_.warn("the disk is full: writes are refused, and reads and deletes go on")
         : context_.inform("the disk has room again");
  }
  if (placed() && view()->release != 0 && view()->full != full) {
    context_.send_to_managers(
        request_packet(0, command::SetFull{context_.id, registration_.session(), full}));
  }
}

/// Someone sends heartbeats to every node that is up, so a node that hears none may have been
/// declared down, or may have lost the managers' addresses.
void Node::on_unwatched(unsigned ticks) {
  ticks_unwatched_ = ticks;
  if (is_lonely() && ticks % context_.settings.heartbeat_misses == 0) {
    registration_.send();
    seeker_.seek();
  }
}

void Node::on_packet(const Envelope& envelope) {
  using Kind = schema::Message;
  const auto message = envelope.packet.message();
  const NodeId from = envelope.from;
  switch (message.which()) {
    case Kind::CLOCK_REQUEST:
    case Kind::CLOCK_READING:
      clock_watch_.on_packet(envelope);
      return crews_.share_clock();
    case Kind::RAFT:
      if (phase_ == Phase::registering) {
        seeker_.note_manager(from);
      }
      return;
    case Kind::RIVAL:
      // The peer may only have heard a late packet of this node's earlier life, so look first.
      if (!looking_for_rival_ && (phase_ == Phase::registering || is_lonely())) {
        look_for_rival(decode(message.getRival()), [] {});
      }
      return;
    case Kind::SEEK:
      if (in_cluster()) {
        seeker_.answer_seek(from);
      }
      return;
    case Kind::DIRECTORY:
      return on_directory(message.getDirectory());
    case Kind::VIEW:
      if (in_cluster()) {
        on_view(from, decode(message.getView()));
      }
      return;
    case Kind::POLL:
      // After a quick restart the map shows the old process, which this one must not vouch for.
      if (placed()) {
        answer_poll(from, message.getPoll());
      }
      return;
    case Kind::REQUEST:
      return on_request(from, message.getRequest());
    case Kind::RESPONSE:
      if (const auto response = message.getResponse();
          response.getId() != raw(registration_.session())) {
        manager_calls_.on_response(response);
      } else if (response.isFailure()) {
        const Error refusal = decode(response.getFailure());
        seeker_.settle_invitation(refusal);
        refusal.code == ErrorCode::not_found ? become_removed() : fail(refusal);
      }
      return;
    default:
      return;
  }
}

void Node::on_directory(schema::Message::Directory::Reader directory) {
  const ClusterId cluster{directory.getCluster()};
  const bool adopting = phase_ == Phase::waiting && seeker_.has_seeds();
  if (!adopting && cluster != state().cluster) {
    return;
  }
  auto managers = decode_all<Peer>(directory.getManagers());
  seeker_.on_directory(managers);
  seeker_.review_invitation(placed());
  if (!adopting) {
    return;
  }
  enter(Phase::adopting);
  const bool has_waited = opener_.awaits_cluster();
  state().cluster = cluster;
  state().release = directory.getRelease();
  state().rounds = directory.getRounds();
  state().managers = std::move(managers);
  context_.router.set_cluster(cluster);
  const auto begin = [this](const Result<>& saved) {
    if (!saved) {
      fail(saved.error());
    } else if (phase_ == Phase::adopting) {
      begin_session();
      crew_.restart_manager();
    }
  };
  has_waited ? opener_.open(begin) : directory_.save(begin);
}

void Node::on_view(NodeId leader, View view) {
  seeker_.note_manager(leader);
  if (view.standing == View::Standing::removed) {
    return become_removed();
  }
  const auto verdict = registration_.on_view(leader, std::move(view), !placed());
  if (verdict == Registration::Verdict::ours) {
    adopt(leader, *registration_.view());
  } else if (verdict == Registration::Verdict::superseded && placed()) {
    begin_session();
  }
  registration_.acknowledge(leader);
}

void Node::adopt(NodeId leader, const View& view) {
  context_.observer.on_epoch(context_.id, view.epoch);
  context_.settings = view.settings;
  context_.release = view.release;
  seeker_.on_view(view);
  clock_watch_.on_view(view);
  registration_.share_view(leader);
  if (view.standing != View::Standing::up) {
    on_handed_over_
        ? context_.reached(Branch::stop_handed_over)
        : context_.warn("the managers have declared this node down; it registers again");
    return begin_session();
  }
  if (!placed()) {
    enter(Phase::registered);
  }
  crew_.place(view);
  seeker_.review_invitation(true);
  on_progress_();
}

/// Of two processes with one id, the one that the cluster does not talk to gives way.
void Node::look_for_rival(const Address& address, store::Task if_none) {
  looking_for_rival_ = true;
  const auto judge = [this, address, if_none = std::move(if_none)](bool found) {
    looking_for_rival_ = false;
    if (!found || (placed() && !is_lonely())) {
      return if_none();
    }
    context_.reached(Branch::rival_found);
    fail({ErrorCode::already_exists,
          fmt::format("the node of {0} is already running at {1}, so one of the two directories is "
                      "a copy; stop that process first, or empty {0} to join as a new node",
                      options_.directory, address.text())});
  };
  context_.router.probe(context_.id, address, lifetime_.guard(judge));
}

void Node::on_refused(const Address& address, const Error& error) {
  const Error refusal{error.code, fmt::format("{} cannot join {}: {}", options_.directory,
                                              address.text(), error.message)};
  if (seeker_.on_refused(address, refusal, registration_.view() != nullptr)) {
    fail(refusal);
  }
}

void Node::on_request(NodeId client, schema::Request::Reader request) {
  const auto respond = [this, client, id = request.getId()](auto fill) {
    context_.send(client, make_packet([&](auto out) {
                    fill(out);
                    out.getResponse().setId(id);
                  }));
  };
  const auto refuse = [&](ErrorCode code, const char* why) {
    context_.send(client, response_packet(request.getId(), Error{code, context_.name + why}));
  };
  if (request.isIdentify()) {
    respond(
        [this](auto out) { encode(registration_.profile(), out.initResponse().initProfile()); });
  } else if (request.isInvite() && removed()) {
    refuse(ErrorCode::foreign, " has been removed; empty its data directory first");
  } else if (request.isInvite()) {
    seeker_.on_invitation(client, request) && placed() ? seeker_.settle_invitation({})
                                                       : seeker_.seek();
  } else if (request.isRoutes() && !options_.roles.frontend) {
    refuse(ErrorCode::unavailable, " is not a front-end");
  } else if (request.isRoutes() && !removed()) {
    const Routes routes = routes_after(Epoch{request.getRoutes()});
    respond([&](auto out) { encode(routes, out.initResponse().initRoutes()); });
  } else if (phase_ == Phase::waiting || removed()) {
    refuse(ErrorCode::unavailable, " is in no cluster");
  } else {
    manager_calls_.call(
        request, context_.options.request_timeout * 4 / 5,
        [respond](auto response) { respond([&](auto out) { out.setResponse(response); }); });
  }
}

/// From the node's own view, so that clients find their way while the managers have no majority.
Routes Node::routes_after(Epoch known) const {
  Routes routes{registration_.epoch(), context_.options.value_bytes_max};
  if (routes.epoch > known) {
    for (const Wedge& wedge : registration_.view()->wedges) {
      routes.stretches.push_back({wedge.last, context_.router.address_of(wedge.owner)});
    }
  }
  return routes;
}

void Node::answer_poll(NodeId leader, schema::Message::Poll::Reader poll) {
  if (!crews_.are_prompt()) {
    return;
  }
  crews_.ask_readings(poll.getVerification(),
                      [this, leader, survey = poll.getSurvey()](NodeReadings readings) {
                        readings.report.clock_skew_ms = context_.clock->skew_ms();
                        PacketBuilder builder(sizeof(NodeReport));
                        auto polled = builder.message().initPolled();
                        polled.setSurvey(survey);
                        encode(readings.report, polled.initReport());
                        context_.send(leader, builder.finish());
                      });
}

bool Node::started() const {
  return registration_.view() || removed() || (phase_ == Phase::waiting && !seeker_.has_seeds());
}

bool Node::serving() const {
  return placed() && !view()->wedges.empty() && takes_writes();
}

/// Of the ranges that it holds or owns.
bool Node::takes_writes() const {
  return std::ranges::all_of(view()->ranges, [this](const Range& range) {
    return range.writable || (range.owner != context_.id && range.find(context_.id) == nullptr);
  });
}

void Node::read(std::function<void(NodeReadings)> done) {
  crews_.ask_readings(0, [this, done = std::move(done)](NodeReadings readings) {
    readings.name = context_.name;
    readings.obstacle = obstacle();
    readings.report.clock_skew_ms = context_.clock->skew_ms();
    readings.backend = options_.roles.backend;
    readings.view = view();
    done(std::move(readings));
  });
}

std::string_view Node::obstacle() const {
  switch (phase_) {
    case Phase::opening:
      return "is opening its stores";
    case Phase::waiting:
    case Phase::adopting:
      return "is in no cluster";
    case Phase::registering:
      return "waits for the managers to give it its place";
    case Phase::removed:
      return "has been removed from the cluster";
    case Phase::stopped:
      return "is stopping";
    case Phase::registered:
      break;
  }
  // Longer than an election, during which nobody sends heartbeats.
  const auto silent_for = ticks_unwatched_ * context_.settings.heartbeat;
  if (silent_for > 2 * context_.settings.silence() + 4 * context_.options.election_timeout) {
    return "hears no heartbeats: it is cut off, or the managers have no majority";
  }
  if (options_.roles.backend && !crews_.are_usable() && !options_.roles.frontend) {
    return "cannot use its disk";
  }
  if (!crews_.are_prompt()) {
    return "has a shard that is stuck";
  }
  if (!takes_writes()) {
    return "has ranges that take no writes";
  }
  return options_.roles.frontend && !serving() ? "has no ring to route by" : "";
}

void Node::overview(store::Callback<Overview> done) {
  if (!in_cluster()) {
    return done(Error{ErrorCode::unavailable, context_.name + " " + std::string(obstacle())});
  }
  // A survey waits out the silence of a node that has just died.
  const store::Duration patience = 3 * context_.settings.silence();
  manager_calls_.survey(patience, [this, patience, done = std::move(done)](Result<Survey> survey) {
    if (!survey) {
      return done(survey.error());
    }
    manager_calls_.fetch_map(patience, [done, survey = *std::move(survey)](Result<ClusterMap> map) {
      map ? done(Overview{*std::move(map), survey}) : done(map.error());
    });
  });
}

}  // namespace fawn::actors
