#include "tools/commands/cluster/plan.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "actors/manager/copies.hpp"
#include "actors/manager/decide.hpp"
#include "tools/cli/text.hpp"

namespace fawn::tools {
namespace {

namespace command = actors::command;
using actors::ClusterMap;
using actors::NodeId;
using actors::Range;

Result<> invite(Session& session, const actors::Address& address,
                const command::Register& joining) {
  FAWN_RETURN_IF_ERROR(session.invite(address, joining.replaces));
  const auto deadline = std::chrono::steady_clock::now() + session.timeout();
  const auto map = session.watch([&](const ClusterMap& latest) {
    return latest.find(joining.profile.id) != nullptr ||
           std::chrono::steady_clock::now() > deadline;
  });
  if (map && map->find(joining.profile.id) == nullptr) {
    return Error{ErrorCode::unknown_outcome,
                 fmt::format("{} was invited but has not joined yet; see its log, and check that "
                             "it and the managers can reach each other",
                             address.text())};
  }
  return map ? Result<>() : map.error();
}

}  // namespace

Result<> Plan::append(Step step, std::string description) {
  const ClusterMap before = after_;
  auto decided = decide(after_, {step.command}, 0).front();
  if (decided) {
    note_losses(before);
    steps_.push_back(std::move(step));
    descriptions_.push_back(std::move(description));
  }
  return decided;
}

/// A range that has none of its holders left has been given to the best copy that there is.
void Plan::note_losses(const ClusterMap& before) {
  for (const Range& range : after_.ranges) {
    const Range* old = range_at(before.ranges, range.arc.last);
    if (old == nullptr || range.holders.empty() ||
        std::ranges::find_first_of(range.holders, old->holders) != range.holders.end()) {
      continue;
    }
    Loss& loss = losses_.emplace_back(Loss{range.arc});
    const actors::NodeRecord* base = before.find(range.holders.front());
    if (base == nullptr) {
      continue;
    }
    // A node of an earlier release does not say what it holds.
    const auto copy = base->release == 0 ? store::Stamp{.version = store::Stamp::undated}
                                         : copy_of(*base, range.arc);
    if (copy && copy->version != store::Stamp::blank) {
      loss = {range.arc, base->profile.name, *copy, !base->can_store()};
    }
    for (const NodeId donor : range.donors) {
      loss.donors.push_back(after_.name_of(donor));
    }
  }
}

Result<> Plan::add(const actors::Address& address, const actors::Profile& node, NodeId replaces) {
  if (const actors::NodeRecord* known = after_.find(node.id)) {
    if (known->leaving) {
      return invalid(
          fmt::format("{} is leaving, which cannot be undone; once it has left, start it with an "
                      "empty data directory",
                      node.name));
    }
    return replaces == NodeId::none ? Result<>() : remove(replaces, false);
  }
  const std::string what = fmt::format("{} at {}", node.name, node.address.text());
  return append({command::Register{.profile = node,
                                   .session = actors::SessionId{1},
                                   .replaces = replaces,
                                   .release = actors::current_release},
                 address},
                replaces == NodeId::none
                    ? "Add " + what
                    : fmt::format("Replace {} with {}", after_.name_of(replaces), what));
}

Result<> Plan::remove(NodeId id, bool force) {
  const actors::NodeRecord* node = after_.find(id);
  if (node == nullptr || (node->leaving && !force && !awaited_backends(after_).contains(id))) {
    return {};
  }
  return append({command::Remove{id, force}}, "Remove " + node->profile.name);
}

Result<> Plan::configure(const actors::Settings& settings) {
  if (settings == after_.settings) {
    return {};
  }
  return append(
      {command::Configure{settings}},
      fmt::format("Set replicas {}, min-replicas {}, heartbeat {}, heartbeat-misses {}, grace {}, "
                  "copy-rate {}, evict {}",
                  settings.replicas, settings.quorum(), format_duration(settings.heartbeat),
                  settings.heartbeat_misses, format_duration(settings.grace),
                  settings.copy_bytes_per_second == 0 ? "unlimited"
                                                      : format_size(settings.copy_bytes_per_second),
                  settings.evicts ? "on" : "off"));
}

Result<> Plan::accept_loss() {
  double lost = 0;
  for (const Range& range : after_.ranges) {
    lost += range.holders.empty() ? range.arc.share() : 0;
  }
  std::vector<std::string> parts;
  if (lost != 0) {
    parts.push_back(
        fmt::format("Start {:.1f}% of the ring again from what is left of it", 100 * lost));
  }
  for (const NodeId id : awaited_backends(after_)) {
    parts.push_back(fmt::format("Stop waiting to hear what {} holds", after_.name_of(id)));
  }
  if (parts.empty()) {
    return {};
  }
  return append({command::AcceptLoss{}}, fmt::format("{}", fmt::join(parts, "; ")));
}

std::vector<Plan::Move> Plan::moves() const {
  std::map<NodeId, Move> by_node;
  for (const Range& range : after_.ranges) {
    const Range* old = range_at(before_.ranges, range.arc.last);
    for (const NodeId id : range.wanted) {
      if (old != nullptr && std::count(old->wanted.begin(), old->wanted.end(), id) == 0) {
        Move& move = by_node[id];
        move = {after_.name_of(id), move.ranges + 1, move.share + range.arc.share()};
      }
    }
  }
  std::vector<Move> moves;
  moves.reserve(by_node.size());
  for (const auto& entry : by_node) {
    moves.push_back(entry.second);
  }
  std::ranges::sort(moves, {}, &Move::to);
  return moves;
}

Result<> Plan::carry_out(Session& session) const {
  for (std::size_t i = 0; i < steps_.size(); ++i) {
    const auto* joining = std::get_if<command::Register>(&steps_[i].command);
    auto done = joining != nullptr ? invite(session, steps_[i].invited, *joining)
                                   : session.submit(steps_[i].command);
    if (!done && i > 0) {
      return Error{done.error().code, fmt::format("{} (the steps before '{}' were taken)",
                                                  done.error().message, descriptions_[i])};
    }
    FAWN_RETURN_IF_ERROR(done);
  }
  return {};
}

}  // namespace fawn::tools
