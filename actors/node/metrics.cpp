#include "actors/node/metrics.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>

#include "actors/ring/health.hpp"

namespace fawn::actors {
namespace {

/// In the order of Operation::Kind and of Outcome::Status. A deferred call is not counted.
constexpr std::array operation_labels{
    "get",       "get_and_touch", "set",   "add",    "replace",     "append",   "prepend",
    "increment", "decrement",     "touch", "delete", "add_integer", "add_real", "set_range"};
constexpr std::array result_labels{"ok",        "not_found", "exists", "not_stored", "not_numeric",
                                   "too_large", "deferred",  "failed", "unknown"};
static_assert(operation_labels.size() == static_cast<std::size_t>(Operation::last_kind) + 1);
static_assert(result_labels.size() == static_cast<std::size_t>(Outcome::Status::unknown) + 1);

/// JSON's escapes are Prometheus's for every name that a node may have, and both need valid UTF-8.
std::string metric_label(std::string_view name, std::string_view value) {
  return fmt::format(
      "{}={}", name,
      nlohmann::json(value).dump(-1, ' ', false, nlohmann::json::error_handler_t::replace));
}

/// Takes samples in any order, and keeps those of one metric together, as the format demands.
class Exposition {
public:
  /// A counter if the name ends in `_total`, and otherwise a gauge.
  template <class Value>
  void add(std::string_view name, std::string_view help, std::string_view labels, Value value) {
    family(name, name.ends_with("_total") ? "counter" : "gauge", help) +=
        sample(name, labels, +value);
  }

  void add_histogram(const std::string& name, std::string_view help, const std::string& labels,
                     const Latencies& latencies) {
    std::string& text = family(name, "histogram", help);
    std::uint64_t count = 0;
    for (std::size_t bucket = 0; bucket < latencies.counts.size(); ++bucket) {
      count += latencies.counts[bucket];
      const std::string bound = bucket + 1 < latencies.counts.size()
                                    ? fmt::format("{}", Latencies::bound_us(bucket) / 1e6)
                                    : "+Inf";
      text += sample(name + "_bucket", labels + ',' + metric_label("le", bound), count);
    }
    text += sample(name + "_sum", labels, latencies.total_ns / 1e9);
    text += sample(name + "_count", labels, count);
  }

  std::string text() const {
    std::string all;
    for (const auto& entry : families_) {
      all += entry.second;
    }
    return all;
  }

private:
  template <class Value>
  static std::string sample(std::string_view name, std::string_view labels, Value value) {
    return labels.empty() ? fmt::format("{} {}\n", name, value)
                          : fmt::format("{}{{{}}} {}\n", name, labels, value);
  }

  std::string& family(std::string_view name, std::string_view type, std::string_view help) {
    std::string& text = families_[std::string(name)];
    if (text.empty()) {
      text = fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", name, help, type);
    }
    return text;
  }

  std::map<std::string, std::string> families_;
};

void expose_operations(Exposition& out, const std::string& node, const OperationCounts& counts) {
  using Status = Outcome::Status;
  for (std::size_t kind = 0; kind < operation_labels.size(); ++kind) {
    for (std::size_t result = 0; result < result_labels.size(); ++result) {
      const auto status = static_cast<Status>(result);
      const std::uint64_t count = counts.of(static_cast<Operation::Kind>(kind), status);
      // rate() misses the first error of a series that did not exist before it.
      if (count != 0 || status == Status::ok || status >= Status::failed) {
        out.add("fawn_requests_total", "Operations of this front-end's clients, one a key.",
                fmt::format(R"({},operation="{}",result="{}")", node, operation_labels[kind],
                            result_labels[result]),
                count);
      }
    }
  }
}

void expose_frontend(Exposition& out, const std::string& node, const FrontendReadings& frontend) {
  const Traffic& traffic = frontend.traffic;
  expose_operations(out, node, frontend.operations);
  const std::string duration = "fawn_request_duration_seconds";
  const std::string_view help = "From taking an operation to having its answer.";
  out.add_histogram(duration, help, node + R"(,kind="get")", traffic.gets);
  out.add_histogram(duration, help, node + R"(,kind="write")", traffic.writes);
  out.add("fawn_requests_in_flight", "Operations that wait for their answer.", node,
          frontend.calls);
  out.add("fawn_evictions_total", "Keys that this front-end has evicted.", node, traffic.evictions);
  out.add("fawn_recency_bytes", "Memory for knowing which keys to evict.", node,
          frontend.recency_bytes);
}

void expose_store(Exposition& out, const std::string& node, const NodeReport& report) {
  const store::EngineStats& stats = report.store;
  out.add("fawn_stores", "Stores in use. The other figures are of them all.", node, report.stores);
  out.add("fawn_store_keys", "Keys in the store.", node, stats.keys);
  out.add("fawn_store_live_bytes", "Size of the current records.", node, stats.live_bytes);
  out.add("fawn_store_disk_bytes", "Size of the store's files.", node, stats.disk_bytes);
  out.add("fawn_store_index_bytes", "Memory that the index takes.", node, stats.index_bytes);
  out.add("fawn_store_queued_bytes", "Size of unfinished writes.", node, stats.queued_bytes);
  out.add("fawn_store_full", "1 while the disk is too full for writes.", node, report.full);
  out.add("fawn_store_writes_total", "Writes to the log.", node, stats.writes);
  out.add("fawn_store_syncs_total", "Syncs of the log.", node, stats.syncs);
  out.add("fawn_store_device_reads_total", "Reads of the log.", node, stats.device_reads);
  out.add("fawn_store_compactions_total", "Segments reclaimed.", node, stats.compactions);
  out.add("fawn_store_format", "The format of the store's files.", node, stats.format);
  out.add("fawn_store_index_budget_bytes", "What the index may take.", node,
          stats.index_budget_bytes);
  out.add("fawn_store_flash_budget_bytes", "What the files may take; 0 for the whole disk.", node,
          stats.flash_budget_bytes);
  out.add("fawn_store_runs", "Sorted runs.", node, stats.runs);
  out.add("fawn_store_run_bytes", "Size of the sorted runs.", node, stats.run_bytes);
  out.add("fawn_store_owed_bytes", "Log that merges must move to meet the budgets.", node,
          stats.owed_bytes);
  out.add("fawn_store_merges_total", "Runs written.", node, stats.merges);
  out.add("fawn_store_given_bytes_total", "Keys and values given to the store.", node,
          stats.given_bytes);
  out.add("fawn_store_written_bytes_total", "Written to the store's files.", node,
          stats.written_bytes);
  out.add("fawn_store_write_amplification", "Bytes written for each byte given, since opening.",
          node, write_amplification(stats).value_or(0));
  out.add("fawn_store_cold_keys", "Keys that are only in the cold tier.", node, stats.cold_keys);
  out.add("fawn_store_cold_disk_bytes", "Size of the cold tier.", node, stats.cold_disk_bytes);
  out.add("fawn_store_cold_reads_total", "Gets that went to the cold tier.", node,
          stats.cold_reads);
  out.add("fawn_store_cold_writes_total", "Batches written to the cold tier.", node,
          stats.cold_writes);
  out.add("fawn_replica_reads_total", "Keys that front-ends asked this back-end for.", node,
          report.traffic.replica_reads);
  out.add("fawn_copied_bytes_total", "Received to join chains or to catch up.", node,
          report.traffic.copied_bytes);
  out.add("fawn_copy_left_bytes", "Yet to be received by the copies that are under way or queued.",
          node, report.traffic.copy_bytes_left);
  out.add("fawn_copy_bytes_per_second", "The rate of those copies.", node,
          report.traffic.copy_bytes_per_second);
  out.add("fawn_copy_left_seconds", "The time that they need at that rate; 0 if it is not known.",
          node, copy_time_left(report.traffic).value_or(std::chrono::seconds(0)).count());
}

void expose_chains(Exposition& out, const std::string& node, NodeId id, const View& view) {
  using Phase = Replica::Phase;
  for (const Phase phase : {Phase::serving, Phase::flushing, Phase::precopying}) {
    out.add("fawn_chains", "Chains that this back-end is in, by its phase there.",
            node + ',' + metric_label("phase", name_of(phase)),
            std::ranges::count_if(view.ranges, [id, phase](const Range& range) {
              const Replica* replica = range.find(id);
              return replica != nullptr && replica->phase == phase;
            }));
  }
}

/// A front-end reads from the caches of all the back-ends in its process, so they count as its own.
void expose_caches(Exposition& out, const Readings& readings) {
  const auto frontend = std::ranges::find_if(
      readings.nodes, [](const NodeReadings& node) { return node.frontend.has_value(); });
  std::map<std::string, std::pair<std::uint64_t, std::size_t>> caches;
  for (const NodeReadings& node : readings.nodes) {
    if (node.backend || node.frontend) {
      auto& [hits, bytes] =
          caches[node.frontend || frontend == readings.nodes.end() ? node.name : frontend->name];
      hits += node.report.traffic.cache_hits;
      bytes += node.cache_bytes;
    }
  }
  for (const auto& [name, cache] : caches) {
    const std::string node = metric_label("node", name);
    out.add("fawn_cache_hits_total", "Gets answered from the cache, other nodes' included.", node,
            cache.first);
    out.add("fawn_cache_bytes", "Memory that the cache takes.", node, cache.second);
  }
}

void expose_node(Exposition& out, const NodeReadings& readings) {
  const std::string node = metric_label("node", readings.name);
  out.add("fawn_ready", "1 while the node gives /readyz no reason to fail.", node,
          readings.obstacle.empty());
  out.add("fawn_epoch", "The last epoch that changed this node's part of the cluster map.", node,
          readings.view ? raw(readings.view->epoch) : 0);
  out.add("fawn_clock_skew_seconds", "How far its wall clock is ahead of the other nodes'.", node,
          static_cast<double>(readings.report.clock_skew_ms) / 1000);
  out.add("fawn_shards", "Threads that share the work of its process.", node,
          readings.report.shards);
  if (readings.frontend) {
    expose_frontend(out, node, *readings.frontend);
  }
  if (readings.backend) {
    expose_store(out, node, readings.report);
  }
  if (readings.backend && readings.view) {
    expose_chains(out, node, readings.report.node, *readings.view);
  }
}

void expose_connections(Exposition& out, const ClientCounts& counts) {
  out.add("fawn_connections", "Open connections of memcached and Redis clients.", "",
          counts.open.load());
  out.add("fawn_connections_accepted_total", "Connections taken.", "",
          counts.total(Count::accepted));
  for (const auto& dropped : {std::pair{"limit", counts.total(Count::rejected)},
                              {"stalled", counts.total(Count::shed)}}) {
    out.add("fawn_connections_dropped_total", "Connections refused or closed by force.",
            metric_label("reason", dropped.first), dropped.second);
  }
  out.add("fawn_wrong_passwords_total", "Given by those clients.", "",
          counts.total(Count::wrong_passwords));
  out.add("fawn_received_bytes_total", "Read from those clients.", "",
          counts.total(Count::bytes_read));
  out.add("fawn_sent_bytes_total", "Sent to those clients.", "",
          counts.total(Count::bytes_written));
}

void expose_cluster(Exposition& out, const ClusterMap& map) {
  const Health health = health_of(map);
  for (const Health each :
       {Health::healthy, Health::moving, Health::degraded, Health::unavailable}) {
    out.add("fawn_cluster_health", "1 for the cluster's present health.",
            metric_label("health", name_of(each)), each == health);
  }
  std::map<std::string_view, unsigned> states{{"up", 0},      {"down", 0},    {"out", 0},
                                              {"resting", 0}, {"leaving", 0}, {"disk-failed", 0}};
  for (const auto& entry : map.nodes) {
    ++states[state_of(entry.second)];
  }
  for (const auto& state : states) {
    out.add("fawn_cluster_nodes", "Nodes by state.", metric_label("state", state.first),
            state.second);
  }
  out.add("fawn_cluster_ranges", "Ranges of the ring.", "", map.ranges.size());
  const RangeCounts counts(map);
  for (const auto& condition : {std::pair{"moving", counts.moving},
                                {"short_of_replicas", counts.short_of_replicas},
                                {"unwritable", counts.unwritable},
                                {"lost", counts.lost}}) {
    out.add("fawn_cluster_ranges_affected", "Ranges in each condition; one may be in several.",
            metric_label("condition", condition.first), condition.second);
  }
}

}  // namespace

std::string format_metrics(const Readings& readings, const ClusterMap* map, double cpu_seconds,
                           double resident_bytes) {
  Exposition out;
  out.add("fawn_build_info", "Always 1.", metric_label("version", FAWN_VERSION), 1);
  out.add("process_cpu_seconds_total", "User and system time.", "", cpu_seconds);
  out.add("process_resident_memory_bytes", "Resident memory.", "", resident_bytes);
  for (const NodeReadings& node : readings.nodes) {
    expose_node(out, node);
  }
  expose_caches(out, readings);
  if (readings.clients) {
    expose_connections(out, *readings.clients);
  }
  out.add("fawn_leader", "1 if a manager in this process leads.", "", map != nullptr);
  if (map != nullptr) {
    expose_cluster(out, *map);
  }
  return out.text();
}

}  // namespace fawn::actors
