#include "sim/run/full_disks.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace fawn::sim {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t ballast_keys_max = 4000;

struct Lengths {
  std::uint64_t total = 0;
  std::uint64_t longest = 0;
};

Lengths lengths_of(const Medium& disk, std::string_view folder, std::string_view ending = {}) {
  Lengths lengths;
  for (const std::string& path : disk.files()) {
    if (path.find(folder) != std::string::npos && path.ends_with(ending)) {
      const std::uint64_t bytes = disk.read_file(path).size();
      lengths = {lengths.total + bytes, std::max(lengths.longest, bytes)};
    }
  }
  return lengths;
}

std::uint64_t control_bytes(const Medium& disk) {
  return lengths_of(disk, "/control/").total;
}

Lengths reserve_pieces(const Medium& disk) {
  return lengths_of(disk, "/data/", ".reserve");
}

}  // namespace

FullDisks::FullDisks(Simulation& simulation, Nodes nodes)
    : simulation_(simulation),
      world_(simulation.world),
      random_(world_.random),
      nodes_(std::move(nodes)) {}

void FullDisks::run() {
  const bool by_another = random_.chance(0.4);
  holds_room_back_ = world_.side_random.chance(0.5);
  if (by_another) {
    History sets;
    std::generate_n(std::back_inserter(sets), 8, [this] { return next_ballast(); });
    simulation_.complete(sets, Simulation::serving_bound);
  }
  // A store fills its reserve a moment after it has grown.
  world_.run_for(1s);
  for (Node* node : nodes_) {
    shrink(*node, by_another);
  }
  if (by_another) {
    may_shrink_again_ = false;
    keep_full();
    world_.run_for(random_.spread(600ms, 12s));
  }
  write_until_refused();
  expect_full_node_in_map();
  simulation_.read_every_key(Simulation::serving_bound);
  if (random_.chance(0.6)) {
    restart(*random_.pick(nodes_), random_.chance(0.5));
  }
  delete_ballast();
  simulation_.read_every_key(Simulation::serving_bound);
  if (!by_another) {
    simulation_.await_settled();
    give_room_back();
    make_up_for_overheads();
    simulation_.complete({next_ballast(), next_ballast()}, Simulation::serving_bound);
  }
}

/// The new keys fit only once the old ones are gone, and all lie in one range.
void FullDisks::run_while_away(actors::Arc arc) {
  Node& node = *nodes_.front();
  arc_ = arc;
  world_.run_for(1s);
  shrink(node, false);
  write_until_refused();
  const bool has_all_ballast = serves_ballast(node);
  node.kill();
  world_.run_for(2 * world_.blueprint.settings.silence());
  const auto left = std::make_shared<std::size_t>(ballast_.size());
  for (const std::string& key : ballast_) {
    simulation_.clients.send({.kind = Request::Kind::erase, .key = key}, {},
                             [left](const Request& answer) { *left -= answer.decided() ? 1 : 0; });
  }
  simulation_.clients.await_answers();
  for (std::size_t bytes = 0; *left == 0 && bytes < free_bytes_for_store() / 2;) {
    const Request set = next_ballast();
    bytes += set.value.size();
    simulation_.clients.send(set);
  }
  simulation_.clients.await_answers();
  node.start();
  // A busy front-end refuses deletes. If the node missed those keys, they may be more than its disk
  // holds, and it is rightly full until they are gone.
  if (*left != 0 && !has_all_ballast && simulation_.stays_unsettled()) {
    delete_ballast();
  }
  simulation_.await_settled();
}

bool FullDisks::serves_ballast(const Node& node) const {
  const actors::ClusterMap* map = simulation_.cluster.map();
  const auto is_served = [&](const actors::Range& range) {
    return !range.arc.overlaps(arc_) ||
           std::ranges::any_of(range.serving(), [&](actors::NodeId id) {
             return simulation_.cluster.with_id(id) == &node;
           });
  };
  return map != nullptr && std::ranges::all_of(map->ranges, is_served);
}

std::uint64_t FullDisks::free_bytes_for_store() const {
  return 16 * world_.blueprint.host.store.segment_bytes;
}

/// A cold tier has a disk of its own. Writes fill that one, since they only pass through flash.
void FullDisks::shrink(Node& node, bool by_another) {
  const std::size_t backends = 1 + node.spec().lodgers;
  const std::size_t stores = std::max(backends, node.data_stores().size());
  const std::size_t shares = holds_room_back_ ? backends : stores;
  const std::uint64_t free = by_another ? 0 : shares * free_bytes_for_store();
  const Lengths pieces = reserve_pieces(node.disk());
  allowed_[&node] = {.control_bytes = control_bytes(node.disk()),
                     .reserve_bytes = pieces.total,
                     .reserve_bytes_max = pieces.total + pieces.longest,
                     .conversions = node.conversions(),
                     .held_back_bytes = (stores - shares) * free_bytes_for_store()};
  DiskBehaviour& disk = node.disk().behaviour();
  disk.cold_capacity_bytes = 0;
  // What is on flash already has to fit as well, or no delete of ballast could make room.
  std::uint64_t on_flash = 0;
  for (const auto& [id, open] : node.data_stores()) {
    on_flash += by_another ? 0 : open.engine->stats().log_bytes;
  }
  disk.cold_capacity_bytes = node.disk().used_bytes("/cold") + on_flash + free;
  if (by_another || !world_.blueprint.tiered) {
    disk.capacity_bytes = node.disk().used_bytes() + free;
  }
  world_.note(TraceEvent::Kind::fault, node.machine(), fmt::format("has {} B free", free));
}

/// Each store's reserve may grow by 12 segments, which no delete frees. So writes can be expected
/// again only on a disk that has a share for every store.
void FullDisks::give_room_back() {
  for (auto& [node, allowed] : allowed_) {
    DiskBehaviour& disk = node->disk().behaviour();
    (world_.blueprint.tiered ? disk.cold_capacity_bytes.value() : disk.capacity_bytes) +=
        std::exchange(allowed.held_back_bytes, 0);
  }
}

/// A manager's log may have taken the room that the deletes have freed. The disk is then rightly
/// full. Its reserve grows only when there is room, so it may also take what this gives back.
/// So may a store that has converted meanwhile, since its first run adds a piece to its reserve.
void FullDisks::make_up_for_overheads() {
  for (auto& [node, allowed] : allowed_) {
    const auto allow = [&disk = node->disk()](std::uint64_t& so_far, std::uint64_t bytes) {
      disk.behaviour().capacity_bytes += std::max(bytes, so_far) - so_far;
      so_far = std::max(bytes, so_far);
    };
    allow(allowed.control_bytes, control_bytes(node->disk()));
    if (node->conversions() != allowed.conversions) {
      allow(allowed.reserve_bytes,
            std::min(reserve_pieces(node->disk()).total, allowed.reserve_bytes_max));
    }
  }
  world_.director.after(1s, lifetime_.guard([this] { make_up_for_overheads(); }));
}

Request FullDisks::next_ballast() {
  std::string& key = ballast_.emplace_back();
  while (key.empty() || !arc_.contains(store::position_of(key))) {
    key = fmt::format("ballast{}", ++made_);
  }
  const std::size_t bytes = world_.blueprint.host.store.segment_bytes / random_.between(2, 8);
  return {.kind = Request::Kind::set, .key = key, .value = key + std::string(bytes, '.')};
}

void FullDisks::write_until_refused() {
  const auto refusal = std::make_shared<std::string>();
  const auto timeouts = std::make_shared<unsigned>(0);
  unsigned width = random_.one_of({1U, 4U, 32U});
  while (refusal->empty() && !is_full_outside_chains() && !world_.failure()) {
    for (unsigned i = 0; i < width; ++i) {
      simulation_.clients.send(next_ballast(), {}, [refusal, timeouts](const Request& answer) {
        *timeouts += answer.status == Request::Status::unknown ? 1 : 0;
        if (answer.cause.find("out of disk space") != std::string::npos) {
          *refusal = answer.cause;
        }
      });
    }
    simulation_.clients.await_answers();
    // A request that its client gives up is still carried out. More than a slow network carries in
    // a request's time would pile up without end.
    if (2 * std::exchange(*timeouts, 0) > width && width > 1) {
      width /= 2;
    }
    // After a long run, compaction may have found more room than the ballast would fill.
    if (ballast_.size() > ballast_keys_max / 2 && std::exchange(may_shrink_again_, false)) {
      for (Node* node : nodes_) {
        shrink(*node, false);
      }
    }
    if (ballast_.size() > ballast_keys_max / 2 && arc_ == actors::Arc()) {
      aim_at_shrunk_disks();
    }
    if (ballast_.size() > ballast_keys_max) {
      world_.fail("no write was refused for lack of space");
    }
  }
  const auto is_named = [&](const Node* node) {
    return refusal->find("on " + node->name()) != std::string::npos;
  };
  if (!refusal->empty() && std::ranges::none_of(nodes_, is_named)) {
    world_.fail("a refusal names no full node: " + *refusal);
  }
}

/// Their share of the ring may be too small for keys from all over it to fill them.
void FullDisks::aim_at_shrunk_disks() {
  const actors::ClusterMap* map = simulation_.cluster.map();
  if (map == nullptr) {
    return;
  }
  const auto is_shrunk = [this](const actors::Replica& replica) {
    return std::ranges::count(nodes_, simulation_.cluster.with_id(replica.node)) != 0;
  };
  arc_ = std::ranges::max_element(map->ranges, {}, [&](const actors::Range& range) {
           return std::ranges::any_of(range.replicas, is_shrunk) ? range.arc.share() : 0;
         })->arc;
}

/// A node that fills while it catches up holds back no write.
bool FullDisks::is_full_outside_chains() const {
  const actors::ClusterMap* map = simulation_.cluster.map();
  return map != nullptr && std::ranges::any_of(map->ranges, [map](const actors::Range& range) {
           return std::ranges::any_of(range.replicas, [map](const actors::Replica& replica) {
             return !replica.in_chain() && map->nodes.at(replica.node).full;
           });
         });
}

/// Compaction may find room again, so the writes go on meanwhile.
void FullDisks::expect_full_node_in_map() {
  const auto has_full_node = [this] {
    const actors::ClusterMap* map = simulation_.cluster.map();
    return map != nullptr &&
           std::ranges::any_of(map->nodes, [](const auto& node) { return node.second.full; });
  };
  for (int tries = 0; !world_.run_until(has_full_node, 1s) && !world_.failure(); ++tries) {
    if (tries < 20) {
      write_until_refused();
    } else {
      world_.fail("the map shows no node as full");
    }
  }
}

/// The other program takes whatever comes free, but not in the instant that it does.
void FullDisks::keep_full() {
  for (Node* node : nodes_) {
    std::uint64_t& capacity = node->disk().behaviour().capacity_bytes;
    capacity = std::min(capacity, node->disk().used_bytes());
  }
  world_.director.after(random_.spread(20ms, 200ms), lifetime_.guard([this] { keep_full(); }));
}

void FullDisks::restart(Node& node, bool misses_deletes) {
  node.kill();
  world_.run_for(random_.spread(10ms, 3s));
  for (const std::string& key : misses_deletes ? ballast_ : std::vector<std::string>()) {
    simulation_.clients.send({.kind = Request::Kind::erase, .key = key});
  }
  simulation_.clients.await_answers();
  node.start();
}

void FullDisks::delete_ballast() {
  History erases;
  for (std::string& key : std::exchange(ballast_, {})) {
    erases.push_back({.kind = Request::Kind::erase, .key = std::move(key)});
  }
  simulation_.complete(erases, Simulation::serving_bound);
}

}  // namespace fawn::sim
