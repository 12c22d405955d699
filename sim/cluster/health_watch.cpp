#include "sim/cluster/health_watch.hpp"

#include <fmt/format.h>

#include "actors/ring/health.hpp"

namespace fawn::sim {

HealthWatch::HealthWatch(World& world, const Cluster& cluster, const Clients& clients)
    : world_(world),
      cluster_(cluster),
      clients_(clients),
      next_request_(clients.requests().size()) {
  look();
}

void HealthWatch::look() {
  world_.director.after(std::chrono::milliseconds(50), lifetime_.guard([this] { look(); }));
  const History& requests = clients_.requests();
  for (; next_request_ < requests.size(); ++next_request_) {
    unanswered_.push_back(next_request_);
  }
  if (const actors::ClusterMap* map = cluster_.map();
      map == nullptr || health_of(*map) != actors::Health::healthy) {
    unanswered_.clear();
    refused_since_.clear();
    return;
  }
  std::vector<std::size_t> still;
  for (const std::size_t slot : unanswered_) {
    requests[slot].end_ns == requests[slot].start_ns ? still.push_back(slot)
                                                     : judge(requests[slot]);
  }
  unanswered_ = std::move(still);
}

void HealthWatch::judge(const Request& request) {
  const std::pair what(request.key, request.only_reads());
  if (request.decided()) {
    // A write also ends the errors of a record that no replica could read.
    refused_since_.erase(what);
    refused_since_.erase({request.key, true});
    return;
  }
  const Duration start(request.start_ns);
  const Duration refused_for = start - refused_since_.try_emplace(what, start).first->second;
  if (refused_for > patience) {
    world_.fail(fmt::format("the status says healthy, but for {:.1f} s: {}",
                            std::chrono::duration<double>(refused_for).count(), describe(request)));
  }
}

}  // namespace fawn::sim
