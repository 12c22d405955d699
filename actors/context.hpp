#pragma once

#include <functional>
#include <random>

#include "actors/interfaces.hpp"
#include "actors/net/router.hpp"
#include "actors/node/disk_room.hpp"
#include "actors/node/host.hpp"
#include "actors/runtime/cluster_clock.hpp"

namespace fawn::actors {

/// What the actors of one node share. They all run on the node's thread.
class NodeContext {
public:
  NodeContext(const Environment& environment, const HostOptions& host_options, Router& host_router,
              std::uint64_t seed)
      : actors(environment.actors),
        executor(environment.executor),
        disk(environment.disk),
        observer(environment.observer),
        options(host_options),
        limits(host_options.limits),
        router(host_router),
        clock(std::make_shared<ClusterClock>(environment.executor)),
        random_(seed) {}

  ActorSystem& actors;
  store::Executor& executor;
  store::Disk& disk;
  Observer& observer;
  const HostOptions& options;
  const Limits& limits;
  Router& router;
  const std::shared_ptr<ClusterClock> clock;  ///< Shared with a store that may still be opening.

  NodeId id{};
  std::string name;
  Settings settings;
  /// The lowest among the cluster's nodes. What a release brings is used only once all have it.
  unsigned release = 0;
  std::vector<Peer> managers;
  Traffic traffic;
  DiskRoom room;
  /// A peer has left a request unanswered: test it, and tell the managers if it is silent.
  std::function<void(NodeId)> doubt;

  store::Instant now() const { return executor.now(); }
  /// Never 0.
  std::uint64_t random_id() { return std::max<std::uint64_t>(random_(), 1); }

  void send(NodeId to, const Packet& packet) { router.send(id, to, packet); }
  /// To all of them, so that nobody needs to know which one leads.
  void send_to_managers(const Packet& packet) {
    for (std::size_t i = 0; i < managers.size(); ++i) {
      send(managers[i].id, packet);
    }
  }

  template <class Message, class Content>
  void send_after(store::Duration delay, const ActorRef<Message>& actor, Content content) {
    executor.after(delay, [actor, content] { actor->send(content); });
  }

  template <class Actor, class... Arguments>
  auto spawn(Arguments&&... arguments) {
    using Message = typename Actor::Message;
    return Supervised<Message>(actors::spawn<Message>(
        actors, executor, std::make_unique<Actor>(*this, std::forward<Arguments>(arguments)...)));
  }

  void reached(Branch branch) { observer.on_branch(branch); }
  void inform(std::string_view text) { observer.on_log(Severity::info, name, text); }
  void warn(std::string_view text) { observer.on_log(Severity::warning, name, text); }

  /// Copies yield to clients, so they need to know whether there are any.
  void note_client_traffic() { client_traffic_at_ = now(); }
  bool has_client_traffic() const {
    return client_traffic_at_ && now() - *client_traffic_at_ < Milliseconds(200);
  }

private:
  std::mt19937_64 random_;
  std::optional<store::Instant> client_traffic_at_;
};

}  // namespace fawn::actors
