#pragma once

#include <experimental/propagate_const>
#include <random>

#include "actors/interfaces.hpp"
#include "actors/net/router.hpp"
#include "actors/options.hpp"
#include "actors/runtime/cluster_clock.hpp"

namespace fawn::actors {

/// What rules may know of their node. It offers no way to act, beyond a line in the log.
class NodeFacts {
public:
  NodeFacts(const store::Executor& time, Observer& host_observer, const HostOptions& host_options)
      : observer(host_observer),
        options(host_options),
        limits(host_options.limits),
        clock(std::make_shared<ClusterClock>(time)),
        time_(time) {}

  Observer& observer;
  const HostOptions& options;
  const Limits& limits;
  /// Shared with a store that may still be opening.
  std::experimental::propagate_const<std::shared_ptr<ClusterClock>> clock;

  NodeId id{};
  std::string name;
  Settings settings;
  /// The lowest among the cluster's nodes. What a release brings is used only once all have it.
  unsigned release = 0;

  store::Instant now() const { return time_.now(); }
  void reached(Branch branch) const { observer.on_branch(branch); }
  void inform(std::string_view text) const { observer.on_log(Severity::info, name, text); }
  void warn(std::string_view text) const { observer.on_log(Severity::warning, name, text); }

private:
  const store::Executor& time_;
};

/// The facts, and the means to send messages. Only node/ changes it: the roles get it as a
/// constant, and it holds no state of theirs. They all run on the node's thread.
class NodeContext : public NodeFacts {
public:
  NodeContext(const Environment& environment, const HostOptions& host_options, Router& host_router,
              std::uint64_t seed)
      : NodeFacts(environment.executor, environment.observer, host_options),
        actors(environment.actors),
        executor(environment.executor),
        disk(environment.disk),
        router(host_router),
        random_(seed) {}

  ActorSystem& actors;
  store::Executor& executor;
  store::Disk& disk;
  Router& router;
  std::vector<Peer> managers;
  ActorRef<HeartbeatMessage> heartbeat;

  /// Never 0.
  std::uint64_t random_id() const { return std::max<std::uint64_t>(random_(), 1); }

  void send(NodeId to, const Packet& packet) const { router.send(id, to, packet); }
  /// To all of them, so that nobody needs to know which one leads.
  void send_to_managers(const Packet& packet) const {
    for (const Peer& manager : managers) {
      send(manager.id, packet);
    }
  }
  template <class Message, class Content>
  void send_after(store::Duration delay, const ActorRef<Message>& actor, Content content) const {
    executor.after(delay, [actor, content] { actor->send(content); });
  }
  void doubt(NodeId peer) const { heartbeat->send(to_heartbeat::Doubt{peer}); }

private:
  mutable std::mt19937_64 random_;
};

}  // namespace fawn::actors
