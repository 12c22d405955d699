// What the managers refuse, and in what words.

#include <fmt/core.h>

#include <algorithm>

#include "actors/manager/decide.hpp"
#include "actors/ring/striping.hpp"
#include "actors/runtime/actor.hpp"
#include "store/fallible.hpp"

namespace fawn::actors {
namespace {

constexpr unsigned replicas_max = 9;
constexpr unsigned vids_max = 256;
constexpr double weight_min = 0.01;
constexpr double weight_max = 100;

Error refusal(std::string message) {
  return {ErrorCode::invalid_argument, std::move(message)};
}

/// Counts the nodes that would stay if `except` left.
template <class Predicate>
unsigned staying(const ClusterMap& map, NodeId except, Predicate counts) {
  return std::ranges::count_if(map.nodes, [&](const auto& entry) {
    return entry.first != except && !entry.second.leaving && counts(entry.second);
  });
}

bool is_backend(const NodeRecord& node) {
  return node.profile.roles.backend;
}

Result<> check_roles_remain(const ClusterMap& map, const NodeRecord& node) {
  const NodeId id = node.profile.id;
  const auto last = [&](bool Roles::*role) {
    return node.profile.roles.*role && staying(map, id, [&](const NodeRecord& other) {
                                         return other.profile.roles.*role;
                                       }) == 0;
  };
  for (const auto& [role, name] : {std::pair{&Roles::backend, "back-end"},
                                   {&Roles::manager, "manager"},
                                   {&Roles::frontend, "front-end"}}) {
    if (last(role)) {
      return refusal(fmt::format("{} is the last {}; add another first", node.profile.name, name));
    }
  }
  const unsigned voters = staying(map, id, [](const NodeRecord& other) { return other.voter; });
  const unsigned up =
      staying(map, id, [](const NodeRecord& other) { return other.voter && other.up; });
  if (node.voter && voters != 0 && 2 * up <= voters) {
    return refusal(fmt::format(
        "without {}, only {} of {} managers would be up, which is no majority; remove those that "
        "are down first",
        node.profile.name, up, voters));
  }
  return {};
}

Result<> check_remove(const ClusterMap& map, const command::Remove& remove) {
  const NodeRecord* node = map.find(remove.node);
  if (node == nullptr) {
    return std::ranges::count(map.removed, remove.node) != 0
               ? Result<>()
               : Error{ErrorCode::not_found, "the cluster has no node " + to_text(remove.node)};
  }
  FAWN_RETURN_IF_ERROR(check_roles_remain(map, *node));
  if (map.ranges.empty() && is_backend(*node)) {
    return refusal(
        fmt::format("the ring is laid out once {} back-ends have come; none can leave before that",
                    map.founders));
  }
  // One that is up can be spared only if others that are up can take its ranges.
  const unsigned left = staying(map, remove.node, [&](const NodeRecord& other) {
    return node->can_store() ? other.can_store() : is_backend(other);
  });
  const unsigned needed = !remove.force       ? map.settings.replicas
                          : node->can_store() ? map.settings.quorum()
                                              : 1;
  if (is_backend(*node) && !node->leaving && left < needed) {
    return refusal(fmt::format(
        "removing {} would leave {} working back-ends for {} replicas; add a node or lower "
        "the count with set-replicas first",
        node->profile.name, left, map.settings.replicas));
  }
  const auto only_copies =
      std::ranges::count(map.ranges, std::vector{remove.node}, &Range::holders);
  if (!node->can_store() && only_copies != 0 && !remove.force) {
    return refusal(
        fmt::format("{} is down and has the only current copy of {} ranges; start it again, or "
                    "give those up with --force",
                    node->profile.name, only_copies));
  }
  return {};
}

Result<> check_upgraded(const ClusterMap& map, std::string_view setting) {
  for (const auto& [id, node] : map.nodes) {
    if (node.release < streaming_release) {
      return refusal(fmt::format("{} needs every node upgraded, and {} runs an earlier release",
                                 setting, node.profile.name));
    }
  }
  return {};
}

/// In serving members. An earlier change of the settings may still be waiting for its copies.
unsigned shortest_chain(const ClusterMap& map) {
  std::size_t shortest = map.settings.replicas;
  for (const Range& range : map.ranges) {
    shortest = std::min(shortest, range.serving().size());
  }
  return static_cast<unsigned>(shortest);
}

Result<> check_configure(const ClusterMap& map, const Settings& settings) {
  if (settings.copy_bytes_per_second != 0 &&
      settings.copy_bytes_per_second != map.settings.copy_bytes_per_second) {
    FAWN_RETURN_IF_ERROR(check_upgraded(map, "copy-rate"));
  }
  if (settings.evicts && !map.settings.evicts) {
    FAWN_RETURN_IF_ERROR(check_upgraded(map, "eviction"));
  }
  if (settings.vids != map.settings.vids || settings.lease != map.settings.lease) {
    return refusal("vids and lease are fixed when the cluster is founded");
  }
  const unsigned backends = staying(map, NodeId::none, is_backend);
  if (settings.replicas > map.settings.replicas && settings.replicas > backends) {
    return refusal(fmt::format("{} replicas need {} back-ends, and the cluster has {}",
                               settings.replicas, settings.replicas, backends));
  }
  FAWN_RETURN_IF_ERROR(check(settings));
  // The new replicas would wait for room, and eviction would wait for them.
  const unsigned quorum_max = std::max(map.settings.quorum(), shortest_chain(map));
  if (settings.evicts && settings.quorum() > quorum_max) {
    return refusal(fmt::format(
        "a chain evicts only while it takes writes, so it must take them during the copy; first "
        "run `fawn cluster configure --min-replicas {}`, and raise that afterwards",
        quorum_max));
  }
  return {};
}

Result<> check_register(const ClusterMap& map, const command::Register& joining) {
  const Profile& profile = joining.profile;
  if (!(profile.weight >= weight_min && profile.weight <= weight_max)) {
    return refusal(fmt::format("a weight must be from {} to {}", weight_min, weight_max));
  }
  if (std::ranges::count(map.removed, profile.id) != 0) {
    return Error{ErrorCode::not_found,
                 profile.name + " has been removed; empty its data directory to join again"};
  }
  if (std::ranges::any_of(joining.cuts, [](unsigned cells) { return cells > cells_max; }) ||
      joining.cuts.size() > 2) {
    return refusal(fmt::format("a back-end may cut the ring twice, into {} cells", cells_max));
  }
  // As a leader it would merge ranges that lie in different stores.
  if (joining.release < sharding_release && profile.roles.manager) {
    for (const auto& [id, node] : map.nodes) {
      if (!node.cuts.empty() && id != profile.id) {
        return refusal(fmt::format(
            "{} is a manager of an earlier release, and {} has several stores; upgrade it first",
            profile.name, node.profile.name));
      }
    }
  }
  if (const NodeRecord* known = map.find(profile.id)) {
    const Roles had = known->profile.roles;
    if ((had.backend && !profile.roles.backend) || (known->voter && !profile.roles.manager)) {
      return refusal(fmt::format(
          "{} is a {} and cannot drop that role; remove it and add a new node", profile.name,
          had.backend && !profile.roles.backend ? "back-end" : "manager"));
    }
    return {};
  }
  if (const NodeRecord* old = map.find(joining.replaces)) {
    const Roles had = old->profile.roles;
    if ((had.backend && !profile.roles.backend) || (had.manager && !profile.roles.manager) ||
        (had.frontend && !profile.roles.frontend)) {
      return refusal(fmt::format("{} lacks a role of {}, so it cannot replace it", profile.name,
                                 old->profile.name));
    }
  }
  return {};
}

/// Passing over a node helps only if others can take its place.
Result<> check_evict(const ClusterMap& map, NodeId id) {
  const unsigned others =
      staying(map, id, [](const NodeRecord& n) { return n.can_store() && !n.out && !n.resting; });
  return others >= map.settings.replicas ? Result<>() : refusal("no back-end can stand in");
}

/// A lone manager may have been put back from a snapshot, which only a back-end can show it.
bool may_be_old(const ClusterMap& map) {
  const auto is_up = [&](const Replica& replica) {
    const NodeRecord* node = map.find(replica.node);
    return node != nullptr && node->up;
  };
  const auto is_heard = [&](const Range& range) {
    return std::ranges::any_of(range.replicas, is_up);
  };
  return std::ranges::count_if(map.nodes, [](const auto& node) { return node.second.voter; }) < 2 &&
         !std::ranges::all_of(map.ranges, is_heard);
}

/// A map that has been lost may have carried it out, and then writes have followed it. An asker
/// that is ahead of this map, or a leap behind it, shows that one was lost.
Result<> check_flush(const ClusterMap& map, const command::FlushAll& flush) {
  const bool is_known = std::ranges::count(map.recent_flushes, flush.id) != 0;
  const bool spans_recovery =
      flush.seen != Epoch::none &&
      (flush.seen >= map.epoch || raw(map.epoch) - raw(flush.seen) > recovery_epoch_leap / 2);
  // A delayed one may have been called off.
  if (spans_recovery && (!is_known || flush.at_ms != 0)) {
    return Error{ErrorCode::unknown_outcome,
                 "outcome unknown: the managers have been through a recovery since the flush was "
                 "asked for; ask again"};
  }
  if (!is_known && may_be_old(map)) {
    return Error{ErrorCode::unknown_outcome,
                 "outcome unknown: a lone manager flushes only while every range has a node up"};
  }
  return {};
}

}  // namespace

Result<> check(const Settings& settings) {
  if (settings.replicas < 1 || settings.replicas > replicas_max) {
    return refusal(fmt::format("replicas must be from 1 to {}", replicas_max));
  }
  if (settings.min_replicas > settings.replicas) {
    return refusal(fmt::format("min-replicas is {}, which is more than the {} replicas",
                               settings.min_replicas, settings.replicas));
  }
  if (settings.vids < 1 || settings.vids > vids_max) {
    return refusal(fmt::format("vids must be from 1 to {}", vids_max));
  }
  if (settings.heartbeat < Milliseconds(1) || settings.heartbeat > std::chrono::minutes(1) ||
      settings.heartbeat_misses < 2 || settings.heartbeat_misses > 1000) {
    return refusal("the heartbeat must be from 1 ms to 1 minute, with 2 to 1000 misses");
  }
  if (settings.lease < Milliseconds(10) || settings.lease > std::chrono::minutes(1)) {
    return refusal("the lease must be from 10 ms to 1 minute");
  }
  if (settings.grace < Milliseconds(0) || settings.grace > std::chrono::years(1)) {
    return refusal("the grace period must be from 0 to a year");
  }
  return {};
}

Result<> check(const ClusterMap& map, const Command& command) {
  return std::visit(Match{[&](const command::Remove& c) { return check_remove(map, c); },
                          [&](const command::Configure& c) {
                            return check_configure(map, settings_after(map.settings, c));
                          },
                          [&](const command::Register& c) { return check_register(map, c); },
                          [&](const command::Evict& c) { return check_evict(map, c.node); },
                          [&](const command::FlushAll& c) { return check_flush(map, c); },
                          [&](const command::Found& c) { return check(c.settings); },
                          [](const auto&) { return Result<>(); }},
                    command);
}

}  // namespace fawn::actors
