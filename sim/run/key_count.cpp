#include "sim/run/key_count.hpp"

#include <fmt/format.h>

#include <set>

namespace fawn::sim {
namespace {

using namespace std::chrono_literals;

struct KeysFound {
  std::set<std::string> listed;
  std::uint64_t count = 0;
};

/// Pages from the request's cursor to the end of the ring. Nothing if the run has failed.
std::optional<KeysFound> find_keys(World& world, Connection& connection,
                                   actors::ScanRequest request) {
  KeysFound found;
  for (const Duration deadline = world.now() + Simulation::settling_bound;;) {
    // Shared, since a run that fails stops waiting for it.
    const auto page = std::make_shared<std::optional<Result<actors::ScanPage>>>();
    connection.scan(request,
                    [page](Result<actors::ScanPage> answer) { *page = std::move(answer); });
    if (!world.run_until([&] { return page->has_value(); }, deadline - world.now())) {
      world.fail("the settled cluster did not count its keys in time");
      return std::nullopt;
    }
    const Result<actors::ScanPage>& answer = **page;
    if (!answer) {
      world.run_for(100ms);
      continue;
    }
    for (const actors::ScannedItem& item : answer->items) {
      found.listed.insert(item.key);
    }
    found.count += answer->keys();
    request.cursor = answer->cursor;
    if (request.cursor == 0) {
      return found;
    }
  }
}

}  // namespace

void expect_true_count(Simulation& simulation) {
  World& world = simulation.world;
  const Nodes frontends = simulation.cluster.nodes([](const Node& node) {
    return node.spec().roles.frontend && node.running() && !node.leaving();
  });
  if (world.failure() || frontends.empty()) {
    return;
  }
  const auto connection =
      Connection::open(world, Protocol::native, world.random.pick(frontends)->address(), 30s);
  const store::Position first =
      world.random.chance(0.5) ? 0 : store::position_of(std::to_string(world.now().count()));
  std::optional<KeysFound> before;
  std::optional<KeysFound> counted;
  std::optional<KeysFound> after;
  // A count is exact only if nothing is written meanwhile, and a cache may still be evicting.
  const Duration deadline = world.now() + Simulation::settling_bound;
  for (std::size_t evictions = SIZE_MAX; evictions != world.evictions.size();) {
    if (world.now() > deadline) {
      return world.fail("the settled cluster never stopped evicting");
    }
    evictions = world.evictions.size();
    before = find_keys(world, *connection, {.cursor = first});
    counted = find_keys(world, *connection, {.cursor = first, .count = true});
    after = find_keys(world, *connection, {.cursor = first});
    if (!before || !counted || !after) {
      return;
    }
  }
  std::set<std::string> possible = before->listed;
  possible.insert(after->listed.begin(), after->listed.end());
  for (const Request& request : simulation.clients.requests()) {
    if (request.lifetime != Duration{} && store::position_of(request.key) >= first) {
      possible.insert(request.key);
    }
  }
  const std::size_t least = std::ranges::count_if(
      after->listed, [&](const std::string& key) { return before->listed.contains(key); });
  if (counted->count < least || counted->count > possible.size()) {
    world.fail(fmt::format("the cluster counted {} keys from {:016x} on, where a scan finds {}",
                           counted->count, first, after->listed.size()));
  }
}

}  // namespace fawn::sim
