#pragma once

#include <experimental/propagate_const>
#include <random>

#include "actors/interfaces.hpp"
#include "actors/local_replica.hpp"
#include "actors/net/router.hpp"
#include "actors/options.hpp"
#include "actors/ring/striping.hpp"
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
/// constant, and it holds no state of theirs. A node has one for its own actor, its heartbeats
/// and its manager, and one on each shard for the actors there.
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
  std::vector<Peer> managers;  ///< Empty on a shard.
  ActorRef<HeartbeatMessage> heartbeat;

  // On a shard.
  unsigned shard = 0;
  unsigned shards = 1;
  LocalReplicas* replicas = nullptr;
  ActorRef<LeaseMessage> leaseholder;
  std::function<void(unsigned shard, FrontendMessage)> tell_frontend;
  std::function<void(const Packet&)> relay_to_managers;

  /// Never 0.
  std::uint64_t random_id() const { return std::max<std::uint64_t>(random_(), 1); }

  /// For a request. Its remainder by `shards_max` brings the answer back to this shard. It leaves
  /// room to count up in steps of that size.
  std::uint64_t random_request_id() const {
    return (random_id() / 2 / shards_max + 1) * shards_max + shard;
  }

  void send(NodeId to, const Packet& packet) const { router.send(id, to, packet); }
  /// To all of them, so that nobody needs to know which one leads.
  void send_to_managers(const Packet& packet) const {
    if (relay_to_managers) {
      relay_to_managers(packet);
    }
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
