#include "sim/cluster/replicas.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <limits>

#include "sim/check/history.hpp"
#include "sim/cluster/clocks.hpp"

namespace fawn::sim {
namespace {

using namespace std::chrono_literals;

struct Record {
  store::Found::Status status;
  std::string key;
  std::string value;
  store::Attributes attributes;
  bool operator==(const Record&) const = default;
};

using Contents = std::map<store::Entry, Record>;
using Copies = std::map<actors::NodeId, Contents>;

/// Leaves out what expires before `horizon_ms`, since each store drops that in its own time.
void read_store(const std::shared_ptr<store::Engine>& engine, std::int64_t horizon_ms,
                const std::function<void(Contents)>& done) {
  engine->list({}, [&engine = *engine, horizon_ms, done](Result<std::vector<store::Entry>> listed) {
    if (!listed || listed->empty()) {
      if (listed) {
        done({});
      }
      return;
    }
    auto collect = [entries = *listed, horizon_ms, done](std::span<const store::Found> records) {
      Contents contents;
      for (std::size_t i = 0; i < records.size(); ++i) {
        const store::Found& found = records[i];
        const std::int64_t expires_ms = found.attributes.expires_ms;
        if (found.status != store::Found::Status::miss &&
            (expires_ms == 0 || expires_ms > horizon_ms)) {
          contents[entries[i]] = {found.status, std::string(found.key), std::string(found.value),
                                  found.attributes};
        }
      }
      done(std::move(contents));
    };
    engine.fetch(*listed, std::numeric_limits<std::uint32_t>::max(), std::move(collect));
  });
}

std::string describe(const store::Entry& entry, const Record& record) {
  constexpr std::size_t shown_bytes = 40;
  return record.status == store::Found::Status::hit
             ? fmt::format("{} = {} (version {:x})", json_string(record.key),
                           json_string(record.value.substr(0, shown_bytes)), entry.version)
             : fmt::format("an unreadable record at {:016x}", entry.position);
}

std::optional<std::string> missing_from(const Contents& lacker, const Contents& holder,
                                        const store::Arc& arc) {
  for (auto at = holder.lower_bound({arc.first, 0});
       at != holder.end() && at->first.position <= arc.last; ++at) {
    const auto other = lacker.find(at->first);
    if (other == lacker.end() || other->second != at->second) {
      return describe(at->first, at->second);
    }
  }
  return std::nullopt;
}

std::optional<std::string> compare(const actors::ClusterMap& map, const Copies& copies) {
  for (const actors::Range& range : map.ranges) {
    const std::vector<actors::NodeId> chain = range.serving();
    for (std::size_t i = 0; i < chain.size(); ++i) {
      const actors::NodeId next = chain[(i + 1) % chain.size()];
      if (!copies.contains(chain[i]) || !copies.contains(next)) {
        return fmt::format("the store of {} or {} cannot be read", map.name_of(chain[i]),
                           map.name_of(next));
      }
      if (auto record = missing_from(copies.at(next), copies.at(chain[i]), range.arc)) {
        return fmt::format("{} has {}, and {} does not", map.name_of(chain[i]), *record,
                           map.name_of(next));
      }
    }
  }
  return std::nullopt;
}

}  // namespace

std::optional<std::string> difference_between_replicas(World& world, const Cluster& cluster) {
  const auto copies = std::make_shared<Copies>();
  const Duration lead = std::max(far_wrong, spread_of_clocks(cluster));
  const std::int64_t horizon_ms = (world.director.wall_time() + lead).time_since_epoch() / 1ms;
  const auto unread = std::make_shared<std::multiset<actors::NodeId>>();
  for (const Node* node : cluster.nodes()) {
    for (const auto& [node_id, open] : node->data_stores()) {
      unread->insert(node_id);
      read_store(open.engine, horizon_ms,
                 [copies, unread, id = node_id, layout = open.layout,
                  index = open.index](Contents contents) {
                   std::erase_if(contents, [&](const auto& record) {
                     return layout.store_of(record.first.position) != index;
                   });
                   (*copies)[id].merge(contents);
                   unread->erase(unread->find(id));
                 });
    }
  }
  world.run_until([&] { return unread->empty(); }, 2s);
  std::erase_if(*copies, [&](const auto& copy) { return unread->contains(copy.first); });
  return cluster.map() == nullptr ? "no manager leads" : compare(*cluster.map(), *copies);
}

}  // namespace fawn::sim
