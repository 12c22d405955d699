#pragma once

#include <map>
#include <set>

#include "sim/cluster/cluster.hpp"
#include "sim/cluster/connection.hpp"
#include "sim/report.hpp"

namespace fawn::sim {

/// How a request is sent.
struct Route {
  Node* frontend = nullptr;          ///< Null for any, most often one that runs.
  std::optional<Protocol> protocol;  ///< None for any that carries the request.
  Node* shunned = nullptr;           ///< Used only if no other front-end runs.
};

/// Sends requests over the simulated network, and keeps their history.
class Clients {
public:
  Clients(World& world, Cluster& cluster) : world_(world), cluster_(cluster) {}

  /// A flush needs no key.
  void send(Request request, Route route = {}, std::function<void(const Request&)> done = {});
  /// Runs the simulation until the answer is there.
  Request ask(Request request, Route route = {});
  /// Scans the whole ring, each page at any front-end, and gives up after many errors. What it
  /// shows of each key goes into history().
  void scan(store::Callback<> done);
  /// Runs the simulation until nothing is in flight. False if that takes longer than `bound`.
  bool await_answers(Duration bound = std::chrono::minutes(1)) {
    return world_.run_until([this] { return in_flight_ == 0; }, bound);
  }

  const History& requests() const { return history_; }
  /// The keys that have been written to, flushes aside.
  const std::set<std::string>& keys() const { return keys_; }
  /// As the checker takes it: a flush for each key, a scan as a read of each key, an eviction as a
  /// delete, and every lifetime shortened by how far the clocks that count have been apart.
  History history() const;
  void add_to(Coverage& coverage) const;

  /// From now on they call no front-end that the managers have removed.
  void shun_removed_frontends() { shuns_removed_ = true; }

private:
  using Destination = std::pair<actors::Address, Protocol>;
  struct Scan;

  Node& any_frontend(const Node* shunned);
  Protocol any_protocol(const Request& request);
  static Destination destination_at(const Node& frontend, Protocol protocol);
  std::uint32_t take_connection(const Destination& destination);

  // In scans.cpp.
  void ask_for_page(const std::shared_ptr<Scan>& scan);
  void take_page(Scan& scan, std::uint32_t client, std::int64_t start_ns, actors::ScanPage page);

  World& world_;
  Cluster& cluster_;
  std::vector<std::unique_ptr<Connection>> connections_;  // by client number
  std::map<Destination, std::vector<std::uint32_t>> idle_;
  std::size_t in_flight_ = 0;
  History history_;
  History scanned_;
  std::set<std::string> keys_;
  std::array<std::uint64_t, protocol_names.size()> decided_by_protocol_{};
  std::uint64_t scans_finished_ = 0;
  bool shuns_removed_ = false;
};

}  // namespace fawn::sim
