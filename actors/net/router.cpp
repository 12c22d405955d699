#include "actors/net/router.hpp"

#include <algorithm>

namespace fawn::actors {
namespace {

using namespace std::chrono_literals;
using Lane = schema::Hello::Lane;

/// Raft sends a manager all that it has missed in one message. No heartbeat may wait behind that.
constexpr std::size_t control_raft_bytes_max = 32 << 10;

Lane lane_of(const Packet& packet) {
  const auto message = packet.message();
  switch (message.which()) {
    case schema::Message::RAFT:
      return packet.bytes().size() > control_raft_bytes_max ? Lane::BULK : Lane::CONTROL;
    case schema::Message::RANGE: {
      const auto range = message.getRange();
      const bool copying = range.isCompare() || range.isDifferences() || range.isFetch() ||
                           range.isFetched() || range.isOffer() || range.isAskExtract() ||
                           range.isExtract() || range.isAskChanges() || range.isChanges();
      return copying ? Lane::BULK : Lane::DATA;
    }
    case schema::Message::PAGE:
    case schema::Message::CANDIDATES:
      return Lane::BULK;
    case schema::Message::SCAN:
    case schema::Message::RELEASE:
    case schema::Message::CALLS:
    case schema::Message::RECEIPTS:
    case schema::Message::ANSWERS:
    case schema::Message::REFUSAL:
    case schema::Message::USES:
      return Lane::DATA;
    default:
      return Lane::CONTROL;
  }
}

/// These can be large or many, and their senders repeat them every few heartbeats until they have
/// had their effect. A request with no id wants no answer.
bool is_repeated(schema::Message::Reader message) {
  return message.isRaft() || message.isView() ||
         (message.isRequest() && message.getRequest().getId() == 0);
}

}  // namespace

Router::Router(store::Executor& executor, Network& network, Observer& observer, Options options)
    : executor_(executor),
      network_(network),
      observer_(observer),
      options_(std::move(options)),
      gate_{options_.certificates, options_.password, options_.address} {}

Router::~Router() = default;

void Router::attach(NodeId id, Endpoint& endpoint) {
  endpoints_[id] = &endpoint;
  if (first_ == nullptr) {
    first_ = &endpoint;
    first_id_ = id;
  }
}

void Router::send(NodeId from, NodeId to, const Packet& packet) {
  const Lane lane = lane_of(packet);
  observer_.on_message(from, to, packet.kind(), lane == Lane::CONTROL, packet.bytes().size());
  if (const auto local = endpoints_.find(to); local != endpoints_.end()) {
    return local->second->deliver({from, packet});
  }
  const auto known = routes_.find(to);
  unsigned shard = options_.shard;
  if (known == routes_.end()) {
    shard = shard_of_stranger(to);
  } else if (known->second.address && (!is_direct_ || lane == Lane::CONTROL)) {
    shard = 0;
  }
  shard == options_.shard ? send_on_own_link(from, to, packet)
                          : send_through(shard, from, to, packet);
}

void Router::send_on_own_link(NodeId from, NodeId to, const Packet& packet) {
  const auto known = routes_.find(to);
  if (known == routes_.end()) {
    return;
  }
  const Lane lane = lane_of(packet);
  Route& route = known->second;
  if (route.hearsay && route.links[0] == nullptr) {
    route = {route.hearsay};
    announce(to, route);
  }
  // A client has no address, and hears everything on the one connection that it made.
  Link*& link = route.links[route.address ? static_cast<std::size_t>(lane) : 0];
  if (link == nullptr) {
    link = &dial(*route.address, lane);
    link->peers.insert(to);
  }
  // On a slow link the repeats would pile up, and hold up the answers that would end them.
  if (lane == Lane::CONTROL && is_backed_up(*link) && is_repeated(packet.message())) {
    return observer_.on_branch(Branch::packet_dropped);
  }
  // A copy may keep its link full for hours, so there only the last such message counts.
  if (lane == Lane::BULK && packet.message().isRaft()) {
    if (link->raft_end + link->channel->queued_bytes() > link->given_bytes && link->raft_end != 0) {
      return observer_.on_branch(Branch::packet_dropped);
    }
    transmit(*link, {from, to, packet});
    link->raft_end = link->given_bytes;
    return;
  }
  transmit(*link, {from, to, packet});
  if (!route.address) {
    note_answers(*link, packet.message());
  }
}

void Router::send(NodeId from, const Address& address, const Packet& packet) {
  observer_.on_message(from, NodeId::none, packet.kind(), true, packet.bytes().size());
  if (address == options_.address) {
    return first_->deliver({from, packet});
  }
  transmit(dial(address, Lane::CONTROL), {from, NodeId::none, packet});
}

void Router::learn(NodeId node, const Address& address) {
  if (is_local(node)) {
    return;
  }
  Route& route = routes_[node];
  const Link* control = route.links[0];
  route.hearsay.reset();
  if (route.address != address && control != nullptr && control->greeted) {
    route.hearsay = address;
  } else if (route.address != address) {
    route = {address};
  }
  announce(node, route);
}

std::optional<Address> Router::address_of(NodeId node) const {
  if (is_local(node)) {
    return options_.address;
  }
  const auto route = routes_.find(node);
  return route == routes_.end() ? std::nullopt : route->second.address;
}

void Router::reconnect(NodeId peer) {
  if (options_.shard == 0) {
    tell_others([peer](Router& other) { other.reconnect(peer); });
  }
  const auto known = routes_.find(peer);
  if (known == routes_.end() || !known->second.address) {
    return;
  }
  for (Link*& link : known->second.links) {
    if (link != nullptr) {
      close(*link);
    }
  }
}

/// What one turn of the loop has queued is no backlog yet, however much it is.
bool Router::is_backed_up(Link& link) {
  constexpr std::size_t backlog_bytes_min = 16 << 10;
  const store::Instant now = executor_.now();
  const std::size_t queued = link.channel->queued_bytes();
  if (queued < backlog_bytes_min) {
    link.last_clear = now;
  }
  // During a join there is a new view every few milliseconds.
  return now - link.last_clear > (queued < 2 * backlog_bytes_min ? 50ms : 5ms);
}

Router::Link& Router::add_link(std::unique_ptr<Stream> stream, Lane lane) {
  const std::uint64_t number = last_link_number_ += link_number_step;
  Link& link = links_[number];
  link.number = number;
  link.opened = executor_.now();
  link.lane = lane;
  link.channel = std::make_unique<Channel>(
      std::move(stream),
      Channel::Handlers{[this, &link](Frame& frame) { on_frame(link, frame); },
                        [this, &link](const Error& error) { on_broken(link, error); },
                        [this, &link] { charge(link); }});
  executor_.after(greeting_timeout, lifetime_.guard([this, number] {
    if (const auto late = links_.find(number); late != links_.end() && !late->second.greeted) {
      dismiss(late->second, "it did not authenticate in time");
    }
  }));
  return link;
}

Router::Link& Router::dial(const Address& address, Lane lane) {
  Link*& link = dialled_[{address, lane}];
  if (link == nullptr) {
    link = &add_link(network_.connect(address), lane);
    link->dialled = address;
    greet(*link);
  }
  return *link;
}

void Router::close(Link& link) {
  discharge(link);
  finish_probes(link.number, std::nullopt, false);
  for (const NodeId peer : link.peers) {
    const auto route = routes_.find(peer);
    if (route == routes_.end()) {
      continue;
    }
    std::replace(route->second.links.begin(), route->second.links.end(), &link,
                 static_cast<Link*>(nullptr));
    if (!route->second.address && route->second.links[0] == nullptr) {
      routes_.erase(route);
    }
  }
  if (link.dialled) {
    dialled_.erase({*link.dialled, link.lane});
  }
  const std::uint64_t number = link.number;
  links_.erase(number);
}

void Router::transmit(Link& link, const Frame& frame) {
  // Senders hold credits, so only a peer that has stopped reading gets this far behind.
  // Each range may pass its credit by one value, so a node's link has room for a few of those.
  const std::size_t queued = link.channel->queued_bytes();
  const bool to_client = link.greeted && !link.advertised;
  link.largest_queued_bytes = queued == 0 || to_client ? 0 : link.largest_queued_bytes;
  const std::size_t limit = options_.link_bytes_max + 4 * link.largest_queued_bytes;
  if (link.refused || queued > limit) {
    return observer_.on_branch(Branch::packet_dropped);
  }
  const std::size_t bytes = frame.packet.bytes().size();
  link.largest_queued_bytes = std::max(link.largest_queued_bytes, bytes);
  observer_.on_queue("a message", bytes, frame_bytes_max);
  observer_.on_queue("a link", queued + bytes, limit + bytes);
  link.given_bytes += bytes;
  link.channel->send(frame);
  charge(link);
}

void Router::on_frame(Link& link, Frame& frame) {
  const auto message = frame.packet.message();
  if (message.isGoodbye()) {
    return on_closed(link, decode(message.getGoodbye()));
  }
  if (!link.greeted) {
    return on_hello(link, message);
  }
  if (const auto permitted = gate_.permit(link.door, link.rights, message); !permitted) {
    return refuse(link, permitted.error());
  }
  if (link.advertised && frame.to == NodeId{options_.boot}) {
    return finish_probes(link.number, frame.from, message.isPong() && link.boot != options_.boot);
  }
  if (message.isNoSuchNode()) {
    if (const auto route = routes_.find(frame.from);
        route != routes_.end() && route->second.address) {
      auto& links = route->second.links;
      std::replace(links.begin(), links.end(), &link, static_cast<Link*>(nullptr));
    }
    if (options_.shard != 0 && link.advertised) {
      return on_absent_at(frame.from, *link.advertised);
    }
    return report_absent(frame.from);
  }
  if (!link.advertised) {
    frame.from = NodeId{options_.boot + link.number};  // A client is known by its connection.
    frame.to = NodeId::none;
  }
  if (first_ == nullptr && frame.to != NodeId::none && link.advertised && on_sought) {
    on_sought(*link.advertised);
  }
  if (first_ == nullptr || is_local(frame.from)) {
    return;
  }
  if (!link.advertised && message.isCalls() && !take_calls(link, message.getCalls())) {
    return;
  }
  if (!note_sender(link, frame.from)) {
    return;
  }
  if (frame.to == NodeId::none) {
    return first_->deliver({frame.from, std::move(frame.packet)});
  }
  if (const auto local = endpoints_.find(frame.to); local != endpoints_.end()) {
    return local->second->deliver({frame.from, std::move(frame.packet)});
  }
  PacketBuilder builder;
  builder.message().setNoSuchNode();
  transmit(link, {frame.to, frame.from, builder.finish()});
}

/// A client or a stranger whose bytes make no sense hears why.
void Router::on_broken(Link& link, const Error& error) {
  const bool bad_input = is_turned_away(error) || error.code == ErrorCode::damaged;
  bad_input && !link.dialled && !link.advertised && !link.refused ? refuse(link, error)
                                                                  : on_closed(link, error);
}

void Router::on_closed(Link& link, const Error& error) {
  const std::optional<Address> dialled = link.dialled;
  const std::set<NodeId> peers = link.peers;
  close(link);
  const bool turned_away = is_turned_away(error);
  if (!dialled || (!turned_away && error.code != ErrorCode::not_found)) {
    return;
  }
  for (const NodeId peer : peers) {
    on_absent_at(peer, *dialled);
  }
  if (turned_away && on_refused) {
    on_refused(*dialled, error);
  }
}

bool Router::note_sender(Link& link, NodeId sender) {
  Route& route = routes_[sender];
  if (link.advertised && options_.shard == 0 && is_challenger(link, route, sender)) {
    return false;
  }
  if (link.advertised && options_.shard != 0 &&
      !is_at_known_address(sender, route, *link.advertised)) {
    return true;
  }
  const auto lane = static_cast<std::size_t>(link.lane);
  if (route.links[lane] == &link) {
    return true;
  }
  // Links to an earlier life of the sender lead nowhere, though TCP may not know it yet.
  const bool moved = route.address != link.advertised;
  route.address = link.advertised;
  route.hearsay.reset();
  if (options_.shard == 0) {
    announce(sender, route);
  }
  for (Link*& old : route.links) {
    if (old == nullptr || !route.address || (old->greeted ? old->boot == link.boot : !moved)) {
      continue;
    }
    if (old->greeted && old->advertised == link.advertised) {
      close(*old);
    }
    old = nullptr;
  }
  // If both sides call at once, each keeps its own connection. A peer that calls later has given up
  // on the one we have.
  Link*& current = route.links[lane];
  if (current == nullptr || current->opened + (current->dialled ? 500ms : 0ms) < link.opened) {
    current = &link;
    link.peers.insert(sender);
  }
  return true;
}

void Router::report_absent(NodeId peer) {
  for (const auto& [id, endpoint] : endpoints_) {
    endpoint->on_absent(peer);
  }
}

}  // namespace fawn::actors
