// Two processes under one id: a node, and one that was started from a copy of its directory.

#include "actors/net/router.hpp"

namespace fawn::actors {
namespace {

constexpr std::chrono::seconds probe_timeout{1};
/// A process that has spoken this recently keeps its route. It is also how long a node waits that
/// has lost power and is back at once.
constexpr std::chrono::milliseconds incumbency{500};

}  // namespace

void Router::probe(NodeId node, const Address& address, std::function<void(bool)> done) {
  Link& link = dial(address, Lane::CONTROL);
  const std::uint64_t number = ++probes_made_;
  probes_[number] = {node, link.number, std::move(done)};
  transmit(link, {NodeId{options_.boot}, node, ping_packet(schema::Ping::TEST)});
  executor_.after(probe_timeout, lifetime_.guard([this, number] {
    if (const auto late = probes_.extract(number)) {
      late.mapped().done(false);
    }
  }));
}

void Router::finish_probes(std::uint64_t link, std::optional<NodeId> node, bool found) {
  std::erase_if(probes_, [&](const auto& entry) {
    const Probe& probe = entry.second;
    const bool answered = probe.link == link && node.value_or(probe.node) == probe.node;
    if (answered) {
      executor_.post([done = probe.done, found] { done(found); });
    }
    return answered;
  });
}

/// Otherwise the route would swing between the two, and neither could work.
bool Router::is_challenger(Link& link, Route& route, NodeId sender) {
  if (link.boot == route.boot) {
    route.heard = link.lane == Lane::CONTROL ? executor_.now() : route.heard;
    return false;
  }
  const Link* incumbent = route.links[0];
  const store::Instant now = executor_.now();
  if (incumbent == nullptr || !incumbent->greeted || incumbent->boot != route.boot ||
      !incumbent->advertised || now - route.heard >= incumbency) {
    route.boot = link.boot;
    route.heard = now;
    return false;
  }
  if (link.lane == Lane::CONTROL) {
    PacketBuilder builder;
    encode(*incumbent->advertised, builder.message().initRival());
    transmit(link, {endpoints_.begin()->first, sender, builder.finish()});
  }
  return true;
}

}  // namespace fawn::actors
