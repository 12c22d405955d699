#include "actors/manager/owners.hpp"

#include <algorithm>

#include "actors/ring/striping.hpp"

namespace fawn::actors {
namespace {

/// One slot for each front-end. One that is down lends its slot to the next, so that a failure
/// moves no other.
std::vector<const NodeRecord*> even_slots(const ClusterMap& map) {
  std::vector<const NodeRecord*> slots;
  for (const auto& [id, node] : map.nodes) {
    if (node.profile.roles.frontend && !node.leaving) {
      slots.push_back(&node);
    }
  }
  const bool any_fresh =
      std::ranges::any_of(slots, [](const NodeRecord* node) { return node->up && !node->resting; });
  const NodeRecord* next = nullptr;
  for (std::size_t i = 2 * slots.size(); i-- > 0;) {
    const NodeRecord*& slot = slots[i % slots.size()];
    if (slot != nullptr && slot->up && !(slot->resting && any_fresh)) {
      next = slot;
    }
    slot = next;
  }
  return slots;
}

}  // namespace

void assign_owners(ClusterMap& map) {
  const std::vector<const NodeRecord*> slots = even_slots(map);
  std::map<Address, const NodeRecord*> by_process;
  for (const auto& [id, node] : map.nodes) {
    if (node.profile.roles.frontend && node.up && !node.resting && !node.leaving) {
      by_process.emplace(node.profile.address, &node);
    }
  }
  for (Range& range : map.ranges) {
    const auto beside =
        range.replicas.empty()
            ? by_process.end()
            : by_process.find(map.nodes.at(range.replicas.front().node).profile.address);
    const NodeRecord* owner = beside != by_process.end() ? beside->second
                              : slots.empty()            ? nullptr
                                              : slots[cell_of(range.arc.last, slots.size())];
    range.owner = owner != nullptr ? owner->profile.id : NodeId::none;
    range.owner_session = owner != nullptr ? owner->session : SessionId::none;
  }
}

}  // namespace fawn::actors
