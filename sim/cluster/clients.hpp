#pragma once

#include <map>
#include <set>

#include "sim/cluster/cluster.hpp"
#include "sim/cluster/connection.hpp"

namespace fawn::sim {

/// How a request is sent.
struct Route {
  enum class Protocol : std::uint8_t { any, memcached, native };

  Node* frontend = nullptr;  ///< Null for any, most often one that runs.
  Protocol protocol = Protocol::any;
  std::chrono::seconds lifetime{};
  Node* shunned = nullptr;  ///< Used only if no other front-end runs.
};

/// Sends requests over the simulated network, and keeps their history.
class Clients {
public:
  Clients(World& world, Cluster& cluster) : world_(world), cluster_(cluster) {}

  /// A flush needs no key.
  void send(Request request, Route route = {}, std::function<void(const Request&)> done = {});
  /// Runs the simulation until the answer is there.
  Request ask(Request request, Route route = {});

  std::size_t in_flight() const { return in_flight_; }
  const History& requests() const { return history_; }
  /// The keys that have been written to, flushes aside.
  const std::set<std::string>& keys() const { return keys_; }
  /// As the checker takes it: a flush for each key, and each expiry as a delete with no answer.
  History history() const;

private:
  using Destination = std::pair<actors::Address, bool>;  // and whether it speaks memcached

  Node& any_frontend(const Node* shunned);
  std::uint32_t take_connection(const Destination& destination);

  World& world_;
  Cluster& cluster_;
  std::vector<std::unique_ptr<Connection>> connections_;  // by client number
  std::map<Destination, std::vector<std::uint32_t>> idle_;
  std::size_t in_flight_ = 0;
  History history_;
  std::vector<std::size_t> expiring_;  // in history_
  std::set<std::string> keys_;
};

}  // namespace fawn::sim
