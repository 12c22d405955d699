#include "sim/cluster/clients.hpp"

#include <fmt/format.h>

#include "sim/cluster/clocks.hpp"

namespace fawn::sim {

using namespace std::chrono_literals;

Node& Clients::any_frontend(const Node* shunned) {
  const bool must_run = world_.random.chance(0.95);
  Nodes nodes = cluster_.nodes([&](const Node& node) {
    return node.spec().roles.frontend && &node != shunned && (node.running() || !must_run) &&
           !(shuns_removed_ && cluster_.has_removed(node));
  });
  if (nodes.empty()) {
    nodes = cluster_.nodes([](const Node& node) { return node.spec().roles.frontend; });
  }
  return nodes.empty() ? *cluster_.everyone().front() : *world_.random.pick(nodes);
}

Protocol Clients::any_protocol(const Request& request) {
  for (;;) {
    const auto protocol = static_cast<Protocol>(world_.random.below(protocol_names.size()));
    if (carries(protocol, request)) {
      return protocol;
    }
  }
}

Clients::Destination Clients::destination_at(const Node& frontend, Protocol protocol) {
  return {protocol == Protocol::native ? frontend.address()
          : protocol == Protocol::resp ? frontend.resp_address()
                                       : frontend.memcached_address(),
          protocol};
}

std::uint32_t Clients::take_connection(const Destination& destination) {
  std::vector<std::uint32_t>& idle = idle_[destination];
  if (idle.empty()) {
    const Duration timeout = world_.blueprint.host.request_timeout + 500ms;
    connections_.push_back(
        Connection::open(world_, destination.second, destination.first, timeout));
    return static_cast<std::uint32_t>(connections_.size() - 1);
  }
  const std::uint32_t client = idle.back();
  idle.pop_back();
  return client;
}

void Clients::send(Request request, Route route, std::function<void(const Request&)> done) {
  const Node& frontend = route.frontend != nullptr ? *route.frontend : any_frontend(route.shunned);
  const Protocol protocol = route.protocol ? *route.protocol : any_protocol(request);
  const Destination destination = destination_at(frontend, protocol);
  const std::uint32_t client = request.client = take_connection(destination);
  request.start_ns = request.end_ns = world_.now().count();
  if (request.sends_value() || request.creates()) {
    keys_.insert(request.key);
  }
  if (world_.trace.heard()) {
    world_.note(TraceEvent::Kind::request, World::outside,
                fmt::format("client {}: {} ({})", client, describe_question(request),
                            protocol_names.at(static_cast<std::size_t>(protocol))),
                frontend.machine());
  }
  auto finish = [this, destination, slot = history_.size(), machine = frontend.machine(),
                 done = std::move(done)](Request answered) {
    answered.end_ns = world_.now().count();
    if (world_.trace.heard()) {
      world_.note(TraceEvent::Kind::request, machine,
                  fmt::format("client {}: {}", answered.client, describe(answered)));
    }
    history_[slot] = answered;
    decided_by_protocol_.at(static_cast<std::size_t>(destination.second)) +=
        answered.decided() ? 1 : 0;
    // A moment later, so that what the caller sends next does not count as concurrent.
    world_.director.after(1ns, [this, destination, done, answered = std::move(answered)] {
      --in_flight_;
      idle_[destination].push_back(answered.client);
      if (done) {
        done(answered);
      }
    });
  };
  ++in_flight_;
  history_.push_back(request);
  connections_[client]->send(std::move(request), std::move(finish));
}

Request Clients::ask(Request request, Route route) {
  const std::size_t slot = history_.size();
  const auto answered = std::make_shared<bool>(false);
  send(std::move(request), route, [answered](const Request&) { *answered = true; });
  world_.run_until([&] { return *answered; }, 1h);
  return history_[slot];
}

History Clients::history() const {
  History history = world_.evictions;
  for (const Request& request : history_) {
    if (request.kind != Request::Kind::flush) {
      history.push_back(request);
      continue;
    }
    for (const std::string& key : keys_) {
      history.emplace_back(request).key = key;
    }
  }
  const Duration spread = spread_of_clocks(cluster_);
  std::map<std::string, std::int64_t> first_deadline_ns;
  for (Request& request : history) {
    if (request.lifetime > 0s) {
      request.lifetime = std::max<Duration>(request.lifetime - spread, 1ns);
      const std::int64_t deadline_ns = request.start_ns + request.lifetime.count();
      std::int64_t& first_ns =
          first_deadline_ns.try_emplace(request.key, deadline_ns).first->second;
      first_ns = std::min(first_ns, deadline_ns);
    }
  }
  // A scan passes over a key that is due without deleting it, so a slower clock may serve it later.
  for (const Request& read : scanned_) {
    const auto due = first_deadline_ns.find(read.key);
    if (read.status == Request::Status::ok || due == first_deadline_ns.end() ||
        due->second > read.end_ns) {
      history.push_back(read);
    }
  }
  return history;
}

void Clients::add_to(Coverage& coverage) const {
  for (std::size_t i = 0; i < protocol_names.size(); ++i) {
    coverage[fmt::format("protocol {}", protocol_names.at(i))] = decided_by_protocol_.at(i);
  }
  std::array<std::uint64_t, static_cast<std::size_t>(Request::Status::unknown) + 1> answers{};
  std::uint64_t touches = 0;
  std::uint64_t large_reads = 0;
  for (const Request& request : history_) {
    ++answers.at(static_cast<std::size_t>(request.status));
    touches += request.touches() && request.status == Request::Status::ok ? 1 : 0;
    large_reads += request.returns_value() && request.value.size() > 64 << 10 ? 1 : 0;
  }
  for (std::size_t i = 0; i < answers.size(); ++i) {
    coverage[fmt::format("answer {}", name_of(static_cast<Request::Status>(i)))] = answers.at(i);
  }
  coverage["request touched"] = touches;
  coverage["request read_over_64K"] = large_reads;
  coverage["request scan_finished"] = scans_finished_;
}

}  // namespace fawn::sim
