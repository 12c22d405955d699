// The routers of one process's shards: see docs/shards.md.

#include "actors/net/router.hpp"

namespace fawn::actors {

void Router::tell(unsigned shard, std::size_t bytes, std::function<void(Router&)> word) const {
  options_.tell_sibling(shard, bytes, std::move(word));
}

void Router::tell_others(const std::function<void(Router&)>& word) const {
  for (unsigned shard = 0; shard < options_.shards; ++shard) {
    if (shard != options_.shard) {
      tell(shard, 0, word);
    }
  }
}

void Router::send_through(unsigned shard, NodeId from, NodeId to, const Packet& packet) {
  tell(shard, packet.held_bytes(),
       [from, to, packet](Router& other) { other.send_on_own_link(from, to, packet); });
}

/// A client's id names its link, and a link's number names its shard. Anyone else is home's.
unsigned Router::shard_of_stranger(NodeId id) const {
  const std::uint64_t link = raw(id) - options_.boot;
  return link >> 48 == 0 ? link % link_number_step % options_.shards : 0;
}

void Router::announce(NodeId node, Route& route) {
  if (options_.shards == 1 || !route.address ||
      (route.announced == route.address && route.announced_boot == route.boot)) {
    return;
  }
  route.announced = route.address;
  route.announced_boot = route.boot;
  tell_others([node, address = *route.address, boot = route.boot](Router& other) {
    other.take_word_of_home(node, address, boot);
  });
}

void Router::take_word_of_home(NodeId node, const Address& address, std::uint64_t boot) {
  Route& route = routes_[node];
  if (route.address != address) {
    route = {address};
  }
  // Links to an earlier life of the node lead nowhere, though TCP may not know it yet.
  for (Link*& link : route.links) {
    if (link != nullptr && link->greeted && boot != 0 && link->boot != boot) {
      close(*link);
    }
  }
}

bool Router::is_at_known_address(NodeId sender, Route& route, const Address& address) {
  if (route.address == address) {
    return true;
  }
  tell(0, 0, [sender, address](Router& home) { home.learn(sender, address); });
  if (route.address) {
    return false;
  }
  // The shard that answers this sender must know its address by the time that it has the packet.
  route.address = address;
  tell_others(
      [sender, address](Router& other) { other.routes_.try_emplace(sender, Route{address}); });
  return true;
}

void Router::on_absent_at(NodeId peer, const Address& address) {
  if (options_.shard != 0) {
    return tell(0, 0, [peer, address](Router& home) { home.on_absent_at(peer, address); });
  }
  if (address_of(peer) == address) {
    report_absent(peer);
  }
}

}  // namespace fawn::actors
