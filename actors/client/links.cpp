// Which front-ends there are, and which of them answer. A probe asks one for its routes, so the
// same message opens a connection, keeps the routes fresh and shows that the node is alive.

#include <algorithm>

#include "actors/client/dispatcher.hpp"
#include "actors/client/failover.hpp"

namespace fawn::actors {
namespace {

constexpr store::Duration probe_interval = Milliseconds(250);
constexpr store::Duration silence_max = Milliseconds(750);
constexpr store::Duration pause_min = Milliseconds(50);
constexpr store::Duration pause_max = Milliseconds(800);
constexpr unsigned probes_per_search = 8;

}  // namespace

Dispatcher::Link::Link(Dispatcher& parent, const Address& front_end)
    : address(front_end),
      client(parent.executor_, parent.network_, front_end, parent.options_.timeout,
             parent.options_.password) {}

Dispatcher::Link& Dispatcher::link_to(const Address& address) {
  return links_.try_emplace(address, *this, address).first->second;
}

/// The owner, or else the front-end that knows the latest map.
Dispatcher::Link* Dispatcher::choose(Position position) {
  const auto stretch =
      std::partition_point(owners_.begin(), owners_.end(),
                           [position](const auto& each) { return each.first < position; });
  Link* owner = stretch != owners_.end() ? stretch->second : nullptr;
  if (owner != nullptr && owner->up) {
    return owner;
  }
  Link* best = nullptr;
  for (auto& [address, link] : links_) {
    if (link.up && (best == nullptr || link.epoch > best->epoch)) {
      best = &link;
    }
  }
  if (owner != nullptr && best != nullptr) {  // With no link up, seek() probes them.
    probe(*owner);
  }
  return best;
}

bool Dispatcher::is_due(const Link& link) const {
  return !link.asking_since && executor_.now() >= link.next_probe_at;
}

void Dispatcher::probe(Link& link, const store::Callback<>& then) {
  if (!is_due(link)) {
    return;
  }
  link.asking_since = executor_.now();
  link.client.routes(epoch_, [this, &link, then](const Result<Routes>& routes) {
    link.asking_since.reset();
    const Result<> result = routes ? on_routes(link, *routes) : routes.error();
    result ? void() : lose(link, result.error());
    then ? then(result) : void();
  });
}

void Dispatcher::seek() {
  std::vector<Address> due;
  for (const auto& [address, link] : links_) {
    if (is_due(link) && (link.seed || due.size() < probes_per_search)) {
      due.push_back(address);
    }
  }
  if (!due.empty()) {
    fail_over(
        due, due.size(),
        [this](const Address& node, const auto& ended) { probe(links_.at(node), ended); },
        [this](const Result<>& found) { found ? void() : give_up_if_hopeless(found.error()); });
  }
}

/// An owner's address may mean another cluster's node from here, as a loopback address does from
/// another host. Only a seed says which cluster is meant, and only while no link is in use.
bool Dispatcher::accept_cluster(const Link& link) {
  if (link.client.cluster() != cluster_ && link.seed &&
      std::ranges::none_of(links_, [](const auto& each) { return each.second.up; })) {
    cluster_ = link.client.cluster();
    epoch_ = Epoch::none;
    owners_.clear();
  }
  return link.client.cluster() == cluster_;
}

Result<> Dispatcher::on_routes(Link& link, const Routes& routes) {
  ever_answered_ = true;
  if (routes.epoch == Epoch::none) {
    return Error{ErrorCode::unavailable,
                 "the cluster has not formed, or has no manager with a majority"};
  }
  if (link.client.cluster() == ClusterId::none) {
    link.client.disconnect();  // Its next greeting will name the cluster.
    return Error{ErrorCode::unavailable, link.address.text() + " has only just joined"};
  }
  if (!accept_cluster(link)) {
    return Error{ErrorCode::unavailable, link.address.text() + " is in another cluster"};
  }
  if (!std::exchange(link.up, true)) {
    obstacle_.reset();
  }
  link.epoch = routes.epoch;
  link.value_bytes_max = std::min<std::size_t>(routes.value_bytes_max, store::value_bytes_max);
  link.pause = {};
  link.next_probe_at = executor_.now() + probe_interval;
  if (routes.epoch > epoch_ && !routes.stretches.empty()) {
    epoch_ = routes.epoch;
    owners_.clear();
    for (const Routes::Stretch& stretch : routes.stretches) {
      Link* owner = stretch.owner ? &link_to(*stretch.owner) : nullptr;
      owners_.emplace_back(stretch.last, owner);
      if (owner != nullptr) {
        owner->owns_in = epoch_;
      }
    }
  }
  route_all(std::exchange(unrouted_, {}));
  return {};
}

void Dispatcher::lose(Link& link, const Error& error) {
  // Every request on a broken connection reports it, and one pause does for all.
  if (const store::Instant now = executor_.now(); link.up || now >= link.next_probe_at) {
    link.pause = std::clamp(2 * link.pause, pause_min, pause_max);
    link.next_probe_at = now + link.pause;
  }
  if (is_turned_away(error)) {
    obstacle_ = error;
  } else if (!obstacle_ || !is_turned_away(*obstacle_)) {
    obstacle_ = Error{ErrorCode::unavailable, error.message};
  }
  suspend(link);
}

/// A cluster that has answered before may be restarting, and is waited for. A wrong address or
/// credential should be heard of at once.
void Dispatcher::give_up_if_hopeless(const Error& error) {
  const bool any_hope = std::any_of(links_.begin(), links_.end(), [](const auto& each) {
    return each.second.up || each.second.asking_since;
  });
  if (!any_hope && obstacle_ && (!ever_answered_ || is_turned_away(error))) {
    for (const JobRef& job : std::exchange(unrouted_, {})) {
      finish(job, *obstacle_);
    }
  }
}

void Dispatcher::suspend(Link& link) {
  link.up = false;
  route_all(std::exchange(link.queue, {}));
}

/// A silent front-end may only be slow, so its connection stays, and the writes on it go on
/// waiting. Its gets are also sent elsewhere.
void Dispatcher::pass_over(Link& link) {
  suspend(link);
  for (const auto& [deadline, job] : deadlines_) {
    if (job->sent_on == &link && !job->writes) {
      route(job);
    }
  }
}

void Dispatcher::tend_links() {
  const store::Instant now = executor_.now();
  for (auto& [address, link] : links_) {
    if (link.load_bytes == 0) {
      continue;
    }
    probe(link);
    if (link.asking_since && now - std::max(*link.asking_since, link.heard_at) > silence_max) {
      pass_over(link);
    }
  }
  std::erase_if(links_, [this](const auto& each) {
    const Link& link = each.second;
    return !link.seed && link.owns_in != epoch_ && link.load_bytes == 0 && link.queue.empty();
  });
  route_all(std::exchange(unrouted_, {}));
}

}  // namespace fawn::actors
