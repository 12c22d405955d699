#include <fmt/format.h>

#include <algorithm>

#include "actors/manager/decide.hpp"
#include "sim/run/nemesis.hpp"

namespace fawn::sim {
namespace {

using namespace std::chrono_literals;
using actors::ClusterMap;

constexpr unsigned newcomers_max = 3;

}  // namespace

bool Nemesis::repair_disk_later(Node& node, const std::string& detail) {
  announce(node, detail);
  later([&node] { node.repair_disk(); });
  return true;
}

bool Nemesis::fail_disk(Node& node) {
  DiskBehaviour& disk = node.disk().behaviour();
  const double chance = random_.one_of({0.05, 0.3, 1.0});
  const unsigned kinds = random_.between(1, 7);
  disk.read_errors = (kinds & 1) != 0 ? chance : 0;
  disk.write_errors = (kinds & 2) != 0 ? chance : 0;
  // A buffered write is acknowledged before it is synced, so a failed sync may lose it.
  disk.sync_errors = (kinds & 4) != 0 && world_.blueprint.host.store.sync ? chance : 0;
  return repair_disk_later(node, fmt::format("reads {} writes {} syncs {}", disk.read_errors,
                                             disk.write_errors, disk.sync_errors));
}

bool Nemesis::fill_disk(Node& node) {
  const std::uint64_t free = random_.below(2 * world_.blueprint.host.store.segment_bytes);
  node.disk().behaviour().capacity_bytes = node.disk().used_bytes() + free;
  return repair_disk_later(node, fmt::format("to {} B free", free));
}

bool Nemesis::slow_disk(Node& node) {
  DiskBehaviour& disk = node.disk().behaviour();
  disk.sync_latency = random_.spread(3ms, 200ms);
  disk.latency = disk.sync_latency / random_.one_of({2, 20});
  return repair_disk_later(node, fmt::format("to {} ms a sync", disk.sync_latency / 1ms));
}

bool Nemesis::hang_disk(Node& node) {
  node.disk().hang(random_.one_of({Hang::syncs, Hang::everything}));
  return repair_disk_later(node);
}

/// The cluster may still count on the disk that was wiped last.
bool Nemesis::wipe_is_open() const {
  if (wiped_ == actors::NodeId::none) {
    return false;
  }
  const ClusterMap* map = cluster_.map();
  const auto holds = [this](const actors::Range& range) {
    return std::ranges::count(range.holders, wiped_) > 0;
  };
  const actors::NodeRecord* record = map != nullptr ? map->find(wiped_) : nullptr;
  return map == nullptr || (record != nullptr && (record->up || record->voter)) ||
         std::ranges::any_of(map->ranges, holds);
}

/// With a quorum of two, no later change can leave a range with one holder either. A machine with
/// lodgers may have every copy of a range.
bool Nemesis::can_lose_data_of(const Node& node) const {
  const ClusterMap* map = cluster_.map();
  const auto has_spare = [](const actors::Range& range) { return range.holders.size() >= 2; };
  return node.spec().lodgers == 0 && world_.blueprint.settings.quorum() >= 2 &&
         (flipped_ == nullptr || flipped_ == &node) && !wipe_is_open() && map != nullptr &&
         map->find(node.id()) != nullptr && !map->ranges.empty() &&
         std::ranges::all_of(map->ranges, has_spare);
}

bool Nemesis::can_lose_vote_of(const Node& node) const {
  const bool votes_shrink = std::ranges::any_of(cluster_.everyone(), [](const auto& one) {
    return one->spec().roles.manager && one->leaving();
  });
  return !node.spec().roles.manager || (count_voters(*cluster_.map()) >= 3 && !votes_shrink);
}

bool Nemesis::flip_bit(Node& node) {
  if (!node.spec().roles.backend || !can_lose_data_of(node)) {
    return false;
  }
  // A store that has lost its manifest and every segment's header is rightly refused as foreign.
  const std::string numbered = "/data/*000000";
  const std::string aim = flipped_ == &node ? flipped_files_ : "/data/";
  // Runs are a small part of a store that is as young as these.
  const auto is_run = [](const std::string& path) { return path.ends_with(".run"); };
  const bool aims_at_runs = (aim == numbered || aim == "/data/") &&
                            std::ranges::any_of(node.disk().files(), is_run) &&
                            world_.side_random.chance(0.6);
  const auto file = node.flip_random_bit(aims_at_runs ? ".run" : aim);
  if (file) {
    flipped_files_ = file->find("/000000") != std::string::npos ? numbered : *file;
    // Most of a log is overwritten records, so one flip seldom meets a value that is read.
    const unsigned more = random_.one_of({0U, 5U, 40U});
    for (unsigned i = 0; i < more; ++i) {
      node.flip_random_bit(aims_at_runs ? ".run" : flipped_files_);
    }
    announce(node, fmt::format("in {}, and {} more", *file, more));
    if (file->find("/control/") != std::string::npos) {
      wiped_ = node.id();
    }
    flipped_ = &node;
  }
  return file.has_value();
}

/// It may cost the node its identity at any later start, so it counts as a wipe that stays open.
bool Nemesis::damage_control_store(Node& node) {
  if (node.leaving() || !can_lose_data_of(node) || !can_lose_vote_of(node)) {
    return false;
  }
  const auto file = node.flip_random_bit("/control/");
  if (file) {
    announce(node, "in " + *file);
    wiped_ = node.id();
    flipped_ = &node;
    node.kill();
    restart_later(node);
  }
  return file.has_value();
}

bool Nemesis::wipe(Node& node) {
  if (node.leaving() || !can_lose_data_of(node) || !can_lose_vote_of(node)) {
    return false;
  }
  announce(node);
  wiped_ = node.id();
  flipped_ = nullptr;
  node.wipe();
  restart_later(node);
  return true;
}

Node& Nemesis::start_newcomer(NodeSpec like, Node::Entry entry) {
  like.name = fmt::format("new{}", ++newcomers_);
  like.lodgers = 0;
  return cluster_.add(std::move(like), entry);
}

bool Nemesis::add(Node& node) {
  if (newcomers_ == newcomers_max) {
    return false;
  }
  const bool invited = random_.chance(0.5);
  Node& newcomer = start_newcomer(node.spec(), invited ? Node::Entry::invited : Node::Entry::join);
  announce(newcomer, "like " + node.name());
  if (invited) {
    simulation_.admin.invite(newcomer, nullptr);
  }
  return true;
}

/// Not before the ring is laid out, which waits for as many back-ends as the founder was told of.
bool Nemesis::can_leave(const Node& node) const {
  const ClusterMap* map = cluster_.map();
  return !node.leaving() && node.spec().lodgers == 0 && map != nullptr && !map->ranges.empty() &&
         map->find(node.id()) != nullptr && !(node.spec().roles.manager && wipe_is_open());
}

/// The managers count the record of a wiped disk as a node that stays, so machines are counted
/// here.
bool Nemesis::remove(Node& node) {
  const auto stays = [&](const Node& one) { return &one != &node && !one.leaving(); };
  const auto others = [&](bool actors::Roles::*role) {
    return cluster_.nodes([&](const Node& one) { return stays(one) && one.spec().roles.*role; })
        .size();
  };
  if (!can_leave(node) || others(&actors::Roles::frontend) == 0 ||
      others(&actors::Roles::manager) == 0 ||
      cluster_.backends(stays) < cluster_.map()->settings.replicas ||
      !check(*cluster_.map(), actors::command::Remove{node.id()})) {
    return false;
  }
  announce(node);
  simulation_.admin.remove(node);
  return true;
}

bool Nemesis::replace(Node& node) {
  if (newcomers_ == newcomers_max || !node.spec().roles.backend || !can_leave(node)) {
    return false;
  }
  Node& newcomer = start_newcomer(node.spec(), Node::Entry::invited);
  announce(node, "with " + newcomer.name());
  simulation_.admin.invite(newcomer, &node);
  return true;
}

bool Nemesis::set_replicas(Node& node) {
  const auto most = std::min(4U, cluster_.backends([](const Node& one) { return !one.leaving(); }));
  actors::Settings settings = world_.blueprint.settings;
  // A run that may destroy data keeps a quorum of two.
  const unsigned least = std::min(2U, settings.quorum());
  if (least > most) {
    return false;
  }
  settings.replicas = random_.between(least, most);
  settings.min_replicas = 0;
  announce(node, fmt::format("to {}", settings.replicas));
  simulation_.admin.submit(actors::command::Configure{settings});
  return true;
}

bool Nemesis::flush_all(Node& node) {
  announce(node);
  simulation_.clients.send({.kind = Request::Kind::flush});
  return true;
}

bool Nemesis::verify(Node& node) {
  if (simulation_.admin.pending() > 0) {
    return false;
  }
  announce(node);
  simulation_.admin.verify([](const actors::Verification&) {});
  return true;
}

}  // namespace fawn::sim
