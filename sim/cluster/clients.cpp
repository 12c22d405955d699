#include "sim/cluster/clients.hpp"

#include <fmt/format.h>

namespace fawn::sim {

using namespace std::chrono_literals;

Node& Clients::any_frontend(const Node* shunned) {
  const bool must_run = world_.random.chance(0.95);
  Nodes nodes = cluster_.nodes([=](const Node& node) {
    return node.spec().roles.frontend && &node != shunned && (node.running() || !must_run);
  });
  if (nodes.empty()) {
    nodes = cluster_.nodes([](const Node& node) { return node.spec().roles.frontend; });
  }
  return nodes.empty() ? *cluster_.everyone().front() : *world_.random.pick(nodes);
}

std::uint32_t Clients::take_connection(const Destination& destination) {
  std::vector<std::uint32_t>& idle = idle_[destination];
  if (idle.empty()) {
    const auto connect = destination.second ? memcached_connection : native_connection;
    const Duration timeout = world_.blueprint.host.request_timeout + 500ms;
    connections_.push_back(connect(world_, destination.first, timeout));
    return static_cast<std::uint32_t>(connections_.size() - 1);
  }
  const std::uint32_t client = idle.back();
  idle.pop_back();
  return client;
}

void Clients::send(Request request, Route route, std::function<void(const Request&)> done) {
  const Node& frontend = route.frontend != nullptr ? *route.frontend : any_frontend(route.shunned);
  const bool memcached = request.kind == Request::Kind::flush ||
                         route.protocol == Route::Protocol::memcached ||
                         (route.protocol == Route::Protocol::any && world_.random.chance(0.75));
  const Destination destination{memcached ? frontend.memcached_address() : frontend.address(),
                                memcached};
  const std::uint32_t client = request.client = take_connection(destination);
  request.start_ns = request.end_ns = world_.now().count();
  if (request.sends_value() || request.creates()) {
    keys_.insert(request.key);
  }
  if (route.lifetime > 0s) {
    expiring_.push_back(history_.size());
  }
  if (world_.trace.heard()) {
    world_.note(TraceEvent::Kind::request, World::outside,
                fmt::format("client {}: {}", client, describe_question(request)),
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
  connections_[client]->send(std::move(request), route.lifetime, std::move(finish));
}

Request Clients::ask(Request request, Route route) {
  const std::size_t slot = history_.size();
  const auto answered = std::make_shared<bool>(false);
  send(std::move(request), route, [answered](const Request&) { *answered = true; });
  world_.run_until([&] { return *answered; }, 1h);
  return history_[slot];
}

History Clients::history() const {
  History history;
  for (const Request& request : history_) {
    if (request.kind != Request::Kind::flush) {
      history.push_back(request);
      continue;
    }
    for (const std::string& key : keys_) {
      history.emplace_back(request).key = key;
    }
  }
  for (const std::size_t slot : expiring_) {
    const Request& write = history_[slot];
    if (write.may_write()) {
      history.push_back({.kind = Request::Kind::erase,
                         .client = write.client,
                         .key = write.key,
                         .start_ns = write.start_ns,
                         .end_ns = write.start_ns});
    }
  }
  return history;
}

}  // namespace fawn::sim
