// Whom the router lets in, and how it parts with them. The rules themselves are the Gate's.

#include <algorithm>

#include "actors/net/router.hpp"
#include "store/fallible.hpp"

namespace fawn::actors {
namespace {

/// Three connections from each node of the largest cluster, twice over.
constexpr std::size_t node_links_max = 65536;
constexpr std::chrono::seconds client_drain_time{3};

Error other_cluster() {
  return {ErrorCode::foreign, "the two nodes belong to different clusters"};
}

}  // namespace

void Router::accept(std::unique_ptr<Stream> stream, std::string_view received, Access access) {
  // The oldest gives way, so that idle connections cannot keep a node out.
  if (strangers_.size() >= options_.strangers_max) {
    dismiss(links_.at(*strangers_.begin()), "too many connections were waiting to be let in");
  }
  Link& link = add_link(std::move(stream), Lane::CONTROL);
  link.door = access == Access::data_only ? Gate::Door::client_port : Gate::Door::node_port;
  strangers_.insert(link.number);
  link.channel->on_bytes(received);
}

void Router::set_cluster(ClusterId cluster) {
  cluster_ = cluster;
  if (options_.shard == 0) {
    tell_others([cluster](Router& other) { other.set_cluster(cluster); });
  }
  for (auto& [number, link] : links_) {
    if (is_foreign(link) && !link.refused) {
      refuse(link, other_cluster());
    }
  }
}

/// The side that was called does this last, so it tells a stranger nothing.
void Router::greet(Link& link) {
  PacketBuilder builder(options_.address.host.size());
  auto hello = builder.message().initHello();
  hello.setCluster(raw(cluster_));
  hello.setBoot(options_.boot);
  hello.setLane(link.lane);
  encode(options_.address, hello.initAddress());
  if (link.dialled && !gate_.certificates && !gate_.password.empty()) {
    hello.setPassword(data_of(gate_.password));
  }
  link.channel->send({NodeId::none, NodeId::none, builder.finish()});
}

void Router::on_hello(Link& link, schema::Message::Reader message) {
  if (!message.isHello() || static_cast<std::size_t>(message.getHello().getLane()) >= lanes) {
    return dismiss(link, "it did not begin with a greeting");
  }
  const auto hello = message.getHello();
  link.boot = hello.getBoot();
  link.cluster = ClusterId{hello.getCluster()};
  const auto rights = admit(link, hello);
  if (!rights) {
    return link.dialled ? on_closed(link, rights.error()) : refuse(link, rights.error());
  }
  if (*rights == Gate::Rights::node) {
    link.advertised = decode(hello.getAddress());
  }
  link.rights = *rights;
  link.greeted = true;
  link.channel->open(link.advertised ? frame_bytes_max : client_frame_bytes_max);
  if (!link.dialled) {
    link.lane = link.advertised ? hello.getLane() : Lane::CONTROL;
    strangers_.erase(link.number);
    link.rights == Gate::Rights::data ? ++*options_.clients : ++admitted_[link.rights];
    greet(link);
  }
}

Result<Gate::Rights> Router::admit(const Link& link, schema::Hello::Reader hello) {
  FAWN_LET_OR_RETURN(rights, gate_.admit(link.door, link.channel->stream().credential(), hello));
  if (is_foreign(link)) {
    return other_cluster();
  }
  if (first_ == nullptr && *rights != Gate::Rights::node) {
    return Error{ErrorCode::unavailable, "the node is still starting"};
  }
  // Each kind is counted apart, so that data clients cannot crowd the others out.
  const std::size_t most = *rights == Gate::Rights::node ? node_links_max : options_.clients_max;
  const std::size_t count = *rights == Gate::Rights::data ? +*options_.clients : admitted_[*rights];
  if (!link.dialled && count >= most) {
    return Error{ErrorCode::unavailable, "too many open connections"};
  }
  return rights;
}

bool Router::is_foreign(const Link& link) const {
  return cluster_ != ClusterId::none && link.cluster != ClusterId::none && link.cluster != cluster_;
}

void Router::refuse(Link& link, const Error& error) {
  observer_.on_refusal("", refusal_line(link.channel->stream(), error.message));
  transmit(link, {NodeId::none, NodeId::none, goodbye_packet(error)});
  link.refused = true;
  link.channel->ignore_input();
  // The other side closes once it has read the reason.
  executor_.after(greeting_timeout, lifetime_.guard([this, number = link.number] {
    if (const auto lingering = links_.find(number); lingering != links_.end()) {
      close(lingering->second);
    }
  }));
}

void Router::dismiss(Link& link, std::string_view why) {
  if (!link.dialled && !link.refused) {
    observer_.on_refusal("", refusal_line(link.channel->stream(), why));
  }
  close(link);
}

void Router::drain_clients(store::Task done) {
  draining_ = true;
  drained_ = std::move(done);
  finish_drain();
  executor_.after(client_drain_time, lifetime_.guard([this] {
    calls_owed_.clear();
    finish_drain();
  }));
}

bool Router::take_calls(Link& link, schema::Calls::Reader calls) {
  if (draining_) {
    transmit(link, {NodeId::none, NodeId::none,
                    refusal_packet(calls.getBatch(), schema::Refusal::Reason::BUSY)});
  } else {
    calls_owed_[{link.number, calls.getBatch()}] += calls.getOperations().size();
  }
  return !draining_;
}

void Router::note_answers(const Link& link, schema::Message::Reader message) {
  if (!message.isReceipts() && !message.isRefusal()) {
    return;
  }
  const auto owed =
      calls_owed_.find({link.number, message.isReceipts() ? message.getReceipts().getBatch()
                                                          : message.getRefusal().getBatch()});
  if (owed == calls_owed_.end()) {
    return;
  }
  if (message.isReceipts() && message.getReceipts().getReceipts().size() < owed->second) {
    owed->second -= message.getReceipts().getReceipts().size();
  } else {
    calls_owed_.erase(owed);
    finish_drain();
  }
}

/// Buffers drain unseen, so the sum is an upper bound until shed_clients() looks again.
void Router::charge(Link& link) {
  if (!link.greeted || link.advertised) {
    return;
  }
  const std::size_t bytes = link.channel->held_bytes();
  client_links_bytes_ += bytes - std::exchange(link.charged_bytes, bytes);
  if (client_links_bytes_ > options_.client_links_bytes_max && !std::exchange(shedding_, true)) {
    executor_.post(lifetime_.guard([this] { shed_clients(); }));
  }
}

/// Closes the clients that hold most, until an eighth of the limit is free.
void Router::shed_clients() {
  std::vector<Link*> holders;
  for (auto& [number, link] : links_) {
    if (link.charged_bytes != 0) {
      charge(link);
      holders.push_back(&link);
    }
  }
  std::ranges::sort(holders, {}, &Link::charged_bytes);
  for (; client_links_bytes_ > options_.client_links_bytes_max / 8 * 7; holders.pop_back()) {
    dismiss(*holders.back(), "it held the most when the clients' buffers were full");
  }
  observer_.on_queue("clients' links", client_links_bytes_, options_.client_links_bytes_max);
  shedding_ = false;
}

/// Takes a link that is being closed out of every count.
void Router::discharge(const Link& link) {
  client_links_bytes_ -= link.charged_bytes;
  if (strangers_.erase(link.number) == 0 && !link.dialled) {
    link.rights == Gate::Rights::data ? --*options_.clients : --admitted_[link.rights];
  }
  calls_owed_.erase(calls_owed_.lower_bound({link.number, 0}),
                    calls_owed_.lower_bound({link.number + 1, 0}));
  finish_drain();
}

void Router::finish_drain() {
  if (drained_ && calls_owed_.empty()) {
    executor_.post(lifetime_.guard(std::exchange(drained_, nullptr)));
  }
}

}  // namespace fawn::actors
