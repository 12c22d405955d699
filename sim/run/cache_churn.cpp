#include "sim/run/cache_churn.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "actors/ring/fill.hpp"

namespace fawn::sim {
namespace {

using namespace std::chrono_literals;

constexpr unsigned churn_value_bytes = 6 << 10;
constexpr Duration churn_bound = 120s;

}  // namespace

CacheChurn::CacheChurn(Simulation& simulation)
    : simulation_(simulation), world_(simulation.world), random_(world_.side_random) {}

Request CacheChurn::next_set(Duration lifetime) {
  const std::string key = fmt::format("cached{}x", ++made_);
  const unsigned bytes = random_.between(churn_value_bytes / 2, churn_value_bytes * 3 / 2);
  return {.kind = Request::Kind::set,
          .key = key,
          .value = key + std::string(bytes, '.'),
          .lifetime = lifetime};
}

History CacheChurn::next_sets(double part) {
  const actors::ClusterMap* map = simulation_.cluster.map();
  std::map<actors::NodeId, double> shares;
  double most = 0;
  for (const actors::Range& range : map != nullptr ? map->ranges : std::vector<actors::Range>()) {
    for (const actors::NodeId id : range.wanted) {
      most = std::max(most, shares[id] += range.arc.share());
    }
  }
  History sets(static_cast<std::size_t>(part * world_.blueprint.host.store.tiering.flash_bytes /
                                        churn_value_bytes / (most > 0 ? most : 1)));
  std::ranges::generate(sets, [this] { return next_set(); });
  return sets;
}

double CacheChurn::fullest(const actors::Range* range) const {
  double most = 0;
  for (const Node* node :
       simulation_.cluster.nodes([](const Node& one) { return one.host() != nullptr; })) {
    for (const auto& [id, open] : node->data_stores()) {
      const bool has_range =
          range == nullptr ||
          (range->find(id) != nullptr && open.layout.store_of(range->arc.last) == open.index);
      if (open.capacity_bytes != 0 && has_range) {
        most = std::max(most, static_cast<double>(open.engine->stats().live_bytes) /
                                  static_cast<double>(open.capacity_bytes));
      }
    }
  }
  return most;
}

void CacheChurn::fill() {
  if (!simulation_.await_writable()) {
    return;
  }
  simulation_.complete(next_sets(0.4), churn_bound);
  world_.run_for(300ms);
  if (!world_.evictions.empty() && fullest() < actors::eviction_mark - 0.1) {
    world_.fail(
        fmt::format("keys were evicted with no back-end over {:.0f}% full", 100 * fullest()));
  }
  simulation_.complete(next_sets(0.25), churn_bound);
}

void CacheChurn::start() {
  lifetime_.emplace();
  send_next();
  send_next();
}

void CacheChurn::send_next() {
  const auto go_on = [this](const Request& /*answer*/) {
    world_.director.after(random_.spread(2ms, 100ms), lifetime_->guard([this] { send_next(); }));
  };
  simulation_.clients.send(next_set(random_.chance(0.2) ? 100ms : 0ms), {},
                           lifetime_->guard(go_on));
}

void CacheChurn::await_mark() {
  const Duration deadline = world_.now() + Simulation::serving_bound;
  while (fullest() > actors::eviction_mark && !world_.failure()) {
    if (world_.now() > deadline) {
      world_.fail(fmt::format("eviction leaves a back-end {:.0f}% full", 100 * fullest()));
    }
    world_.run_for(50ms);
  }
}

void CacheChurn::check_at_rest() {
  world_.note(TraceEvent::Kind::phase, World::outside, "the cache turns over");
  await_mark();
  if (random_.chance(0.7)) {
    check_burst();
  } else {
    check_reads_keep_keys();
  }
  check_end_of_eviction();
  // A front-end may have cached what has been evicted since.
  simulation_.read_every_key(Simulation::serving_bound);
}

/// A merge may correct a store's estimate upwards, and eviction then rightly starts again.
void CacheChurn::check_end_of_eviction() {
  constexpr Duration round_max = 2s;
  await_mark();
  Duration last_over = world_.now();
  std::size_t evictions = 0;
  while (world_.now() < last_over + 2 * round_max && !world_.failure()) {
    if (fullest() > actors::eviction_mark) {
      await_mark();
      last_over = world_.now();
    }
    if (world_.now() < last_over + round_max) {
      evictions = world_.evictions.size();
    }
    world_.run_for(5ms);
  }
  if (world_.evictions.size() != evictions) {
    world_.fail("keys were evicted from a cache that was under its mark");
  }
}

/// All of it goes to one small range, which cannot make room as fast by itself.
void CacheChurn::check_burst() {
  constexpr std::size_t value_bytes = 12 << 10;
  // Several may be admitted at once, just before a merge corrects a store's estimate upwards.
  constexpr unsigned late_writes_max = 8;
  const actors::ClusterMap* map = simulation_.cluster.map();
  if (map == nullptr) {
    return;
  }
  const actors::Range range = std::ranges::min(map->ranges, {}, [](const actors::Range& one) {
    return one.arc.share() < 0.01 ? 2 : one.arc.share();
  });
  unsigned late_writes = 0;
  unsigned unanswered = 0;
  bool had_room = false;  // At some moment since the last write.
  const store::Lifetime watching;
  const auto judge = watching.guard([&](const Request& answer) {
    --unanswered;
    // A range may take one value more than it has room for.
    if (answer.decided() && !std::exchange(had_room, false) &&
        fullest(&range) > actors::writing_mark + 0.02) {
      ++late_writes;
    }
    const Duration waited(answer.end_ns - answer.start_ns);
    if (answer.cause.find(actors::out_of_space_cause) != std::string::npos &&
        waited < world_.blueprint.host.request_timeout * 9 / 10) {
      world_.fail("a writer did not wait for eviction: " + describe(answer));
    }
  });
  for (std::size_t bytes = 0; bytes < flash_bytes / 2;) {
    if (const std::string key = fmt::format("burst{}x", ++made_);
        range.arc.contains(store::position_of(key))) {
      ++unanswered;
      simulation_.clients.send(
          {.kind = Request::Kind::set, .key = key, .value = std::string(value_bytes, '.')}, {},
          judge);
      bytes += value_bytes;
    }
  }
  world_.run_until(
      [&] {
        had_room = had_room || fullest(&range) < actors::writing_mark;
        return unanswered == 0;
      },
      churn_bound);
  simulation_.clients.await_answers();
  if (late_writes > late_writes_max) {
    world_.fail(fmt::format("{} writes outran eviction, and went to a back-end past its mark",
                            late_writes));
  }
}

void CacheChurn::check_reads_keep_keys() {
  constexpr std::size_t sets_a_read = 4;
  constexpr std::size_t favourites = 4;
  // If it can, the front-end that reads them is not their owner, which must then be told.
  const Nodes frontends = simulation_.cluster.nodes(
      [](const Node& one) { return one.spec().roles.frontend && one.host() != nullptr; });
  const Route route{frontends.empty() ? nullptr : random_.pick(frontends)};
  History reads;
  for (int i = 0; reads.size() < favourites; ++i) {
    const Request set{
        .kind = Request::Kind::set, .key = fmt::format("favourite{}", i), .value = "v"};
    const actors::Range* range = simulation_.cluster.range_of(set.key);
    if (i < 100 && range != nullptr &&
        simulation_.cluster.with_id(range->owner) == route.frontend) {
      continue;
    }
    simulation_.complete({set}, churn_bound);
    reads.push_back({.kind = Request::Kind::get, .key = set.key});
  }
  const History sets = next_sets(1);
  std::size_t misses = 0;
  for (auto set = sets.begin();
       sets.end() - set >= std::ptrdiff_t{sets_a_read} && !world_.failure(); set += sets_a_read) {
    History requests = reads;
    requests.insert(requests.end(), set, set + sets_a_read);
    misses = std::ranges::count(simulation_.complete(requests, churn_bound, route),
                                Request::Status::not_found, &Request::status);
  }
  // The policy goes by chance, and may take one.
  if (2 * misses > reads.size()) {
    world_.fail(
        fmt::format("{} of {} keys were evicted while they were being read", misses, reads.size()));
  }
}

}  // namespace fawn::sim
