#include "tools/commands/cluster/report.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "actors/manager/copies.hpp"
#include "actors/ring/health.hpp"
#include "tools/cli/text.hpp"
#include "tools/commands/cluster/copy_progress.hpp"

namespace fawn::tools {
namespace {

using actors::ClusterMap;
using actors::NodeId;
using actors::NodeRecord;
using actors::NodeReport;
using actors::Range;
using actors::Replica;
using Json = nlohmann::ordered_json;

void print(const Json& json, int indent = 2) {
  fmt::print("{}\n", json.dump(indent, ' ', false, Json::error_handler_t::replace));
}

/// Positions and ids are strings in JSON, whose numbers many readers round to 53 bits.
std::string hex(store::Position position) {
  return fmt::format("{:016x}", position);
}

std::string percent(double share) {
  return fmt::format("{:.1f}%", 100 * share);
}

std::vector<std::string> names_of(const ClusterMap& map, const std::vector<NodeId>& ids) {
  std::vector<std::string> names(ids.size());
  std::ranges::transform(ids, names.begin(), [&map](NodeId id) { return map.name_of(id); });
  return names;
}

std::vector<const NodeRecord*> by_name(const ClusterMap& map) {
  std::vector<const NodeRecord*> nodes;
  nodes.reserve(map.nodes.size());
  for (const auto& entry : map.nodes) {
    nodes.push_back(&entry.second);
  }
  std::stable_sort(nodes.begin(), nodes.end(),
                   [](const auto* a, const auto* b) { return a->profile.name < b->profile.name; });
  return nodes;
}

const NodeReport* report_of(const actors::Survey& survey, const NodeRecord& node) {
  const auto found = std::ranges::find(survey, node.profile.id, &NodeReport::node);
  return found == survey.end() ? nullptr : &*found;
}

/// A node of the last release reports none of these, and neither does one that has no store.
bool has_store_figures(const NodeReport* report) {
  return report != nullptr && report->store.format != 0;
}

void add_store_figures(Json& json, const NodeReport& report) {
  json["format"] = report.store.format;
  for (const auto& count : {std::pair{"index_budget_bytes", report.store.index_budget_bytes},
                            {"shards", report.shards},
                            {"stores", report.stores},
                            {"flash_budget_bytes", report.store.flash_budget_bytes},
                            {"runs", report.store.runs},
                            {"run_bytes", report.store.run_bytes},
                            {"merges", report.store.merges},
                            {"owed_bytes", report.store.owed_bytes},
                            {"given_bytes", report.store.given_bytes},
                            {"written_bytes", report.store.written_bytes},
                            {"copy_bytes_left", report.traffic.copy_bytes_left},
                            {"copy_bytes_per_second", report.traffic.copy_bytes_per_second}}) {
    json[count.first] = count.second;
  }
  const auto amplification = actors::write_amplification(report.store);
  json["write_amplification"] = amplification ? Json(*amplification) : Json();
  const auto time = copy_time_left(report.traffic);
  json["copy_seconds_left"] = time ? Json(time->count()) : Json();
}

Json node_json(const NodeRecord& node, double share, const NodeReport* report) {
  Json json;
  json["name"] = node.profile.name;
  json["id"] = to_text(node.profile.id);
  json["address"] = node.profile.address.text();
  json["roles"] = role_names(node.profile.roles);
  json["zone"] = node.profile.zone;
  json["machine"] = node.profile.machine;
  json["weight"] = node.profile.weight;
  json["state"] = state_of(node);
  json["voter"] = node.voter;
  json["share"] = share;
  if (report != nullptr) {
    json["full"] = report->full;
    json["clock_skew_ms"] = report->clock_skew_ms;
    for (const auto& count : {std::pair{"keys", report->store.keys},
                              {"live_bytes", report->store.live_bytes},
                              {"disk_bytes", report->store.disk_bytes},
                              {"index_bytes", report->store.index_bytes},
                              {"writes", report->store.writes},
                              {"syncs", report->store.syncs},
                              {"replica_reads", report->traffic.replica_reads},
                              {"evictions", report->traffic.evictions},
                              {"cache_hits", report->traffic.cache_hits},
                              {"copied_bytes", report->traffic.copied_bytes},
                              {"copied_records", report->traffic.copied_records}}) {
      json[count.first] = count.second;
    }
  }
  if (has_store_figures(report)) {
    add_store_figures(json, *report);
  }
  return json;
}

std::vector<std::string> node_row(const NodeRecord& node, double share, const NodeReport* report) {
  const actors::Profile& profile = node.profile;
  std::vector<std::string> roles = role_names(profile.roles);
  if (node.voter && !roles.empty()) {
    roles.front() += '*';
  }
  std::vector<std::string> row{
      profile.name, profile.address.text(),
      fmt::format("{}{}", state_of(node), report != nullptr && report->full ? ",full" : ""),
      fmt::format("{}", fmt::join(roles, ",")), profile.zone.empty() ? "-" : profile.zone};
  if (profile.roles.backend) {
    row.insert(row.end(), {fmt::format("{}", profile.weight), percent(share)});
  }
  if (profile.roles.backend && report != nullptr) {
    row.insert(row.end(),
               {std::to_string(report->store.keys), format_size(report->store.live_bytes)});
  }
  return row;
}

std::string use_of_budget(std::uint64_t bytes, std::uint64_t budget) {
  return budget == 0 ? format_size(bytes)
                     : fmt::format("{} of {}", format_size(bytes), format_size(budget));
}

void print_stores(const ClusterMap& map, const actors::Survey& survey) {
  Table table{{"BACK-END", "SHARDS", "STORES", "FORMAT", "INDEX", "FLASH", "RUNS", "TO MERGE",
               "WRITE AMPLIFICATION"}};
  std::string copies;
  for (const NodeRecord* node : by_name(map)) {
    const NodeReport* report = report_of(survey, *node);
    if (!has_store_figures(report)) {
      continue;
    }
    const store::EngineStats& stats = report->store;
    const auto amplification = actors::write_amplification(stats);
    table.push_back({node->profile.name, std::to_string(report->shards),
                     std::to_string(report->stores), std::to_string(stats.format),
                     use_of_budget(stats.index_bytes, stats.index_budget_bytes),
                     use_of_budget(stats.disk_bytes, stats.flash_budget_bytes),
                     std::to_string(stats.runs), format_size(stats.owed_bytes),
                     amplification ? fmt::format("{:.1f}", *amplification) : "-"});
    if (report->traffic.copy_bytes_left != 0) {
      copies += fmt::format("{} has {}.\n", node->profile.name, describe_copies(report->traffic));
    }
  }
  if (map.settings.copy_bytes_per_second != 0) {
    copies += fmt::format("Each back-end copies at most {}/s.\n",
                          format_size(map.settings.copy_bytes_per_second));
  }
  if (table.size() > 1) {
    fmt::print("\n{}", format_table(table));
  }
  if (!copies.empty()) {
    fmt::print("\n{}", copies);
  }
}

void print_eviction(const ClusterMap& map, const actors::Survey& survey) {
  if (!map.settings.evicts) {
    return;
  }
  if (map.release() < actors::streaming_release) {
    fmt::print("\nEviction waits until every node is upgraded.\n");
    return;
  }
  std::uint64_t evictions = 0;
  for (const NodeReport& report : survey) {
    evictions += report.traffic.evictions;
  }
  fmt::print("\nEviction is on. Keys evicted since the front-ends started: {}.\n{}", evictions,
             eviction_warning(map, survey));
}

void print_ranges(const ClusterMap& map, std::span<const Range> ranges) {
  Table table{{"FIRST", "LAST", "SHARE", "FRONT-END", "CHAIN, HEAD FIRST"}};
  for (const Range& range : ranges) {
    std::vector<std::string> members;
    for (const Replica& replica : range.replicas) {
      members.push_back(map.name_of(replica.node) +
                        (replica.phase == Replica::Phase::serving
                             ? ""
                             : fmt::format(" ({})", name_of(replica.phase))));
    }
    std::string chain =
        fmt::format("{}{}", fmt::join(members, " > "), range.writable ? "" : " [no writes]");
    if (members.empty()) {
      chain = range.holders.empty()
                  ? "lost"
                  : fmt::format("waits for {}", fmt::join(names_of(map, range.holders), ", "));
    }
    table.push_back({hex(range.arc.first), hex(range.arc.last), percent(range.arc.share()),
                     range.owner == NodeId::none ? "-" : map.name_of(range.owner), chain});
  }
  fmt::print("{}", format_table(table));
}

std::vector<std::string> awaited_names(const ClusterMap& map) {
  const std::set<NodeId> awaited = awaited_backends(map);
  return names_of(map, {awaited.begin(), awaited.end()});
}

void print_troubles(const ClusterMap& map, const actors::Survey& survey) {
  if (const auto awaited = awaited_names(map); !awaited.empty()) {
    fmt::print(
        "\nChains wait to hear what these back-ends hold: {}. Start them, or give up on those "
        "that are lost with `fawn cluster remove --force`.\n",
        fmt::join(awaited, ", "));
  } else if (map.recovering) {
    fmt::print("\nThe managers have recovered, and wait a moment for back-ends to register.\n");
  }
  for (const auto& [machine, ranges] : actors::ranges_sharing_machines(map)) {
    fmt::print("\nMachine {} has several copies of {} ranges. {}\n", printable(machine), ranges,
               map.settled() ? "There are too few machines for the replicas."
                             : "They move apart if there are machines enough.");
  }
  for (const NodeReport& report : survey) {
    if (report.full) {
      fmt::print("\n{} is out of disk space. Its ranges take only reads and deletes.\n",
                 map.name_of(report.node));
    }
    if (const std::int64_t skew = report.clock_skew_ms; skew != 0) {
      fmt::print("\nClock skew: the wall clock of {} is {:.1f} s {} the others'.\n",
                 map.name_of(report.node), static_cast<double>(std::abs(skew)) / 1000,
                 skew > 0 ? "ahead of" : "behind");
    }
  }
}

/// The time at which the epoch after this one began, if the events reach back that far.
std::string end_of(const ClusterMap& map, actors::Epoch epoch) {
  const auto next = std::ranges::find_if(map.events, [&](auto& e) { return e.epoch > epoch; });
  return next == map.events.begin() || next == map.events.end() || next->time_ms == 0
             ? ""
             : fmt::format(" (until {} at the latest)", format_time(next->time_ms));
}

std::string describe(const ClusterMap& map, const Plan::Loss& loss) {
  if (loss.from.empty()) {
    return "no copy is left, so it loses every key";
  }
  std::string text =
      fmt::format("{} the copy on {}", loss.waits ? "waits for" : "goes on from", loss.from);
  if (loss.copy.damaged) {
    text += ", and loses the records that damage has taken from it";
  } else if (loss.copy.version == store::Stamp::undated) {
    text += ", whose age is not known, and loses the writes that it has missed";
  } else {
    const actors::Epoch epoch = actors::epoch_of(loss.copy.version);
    text += fmt::format(", which served in epoch {}{}, and loses any later writes", raw(epoch),
                        end_of(map, epoch));
  }
  return loss.donors.empty()
             ? text
             : fmt::format("{}, unless {} still has them; keys deleted since come back", text,
                           fmt::join(loss.donors, " or "));
}

}  // namespace

std::string eviction_warning(const ClusterMap& map, const actors::Survey& survey) {
  std::vector<std::string> names;
  for (const NodeRecord* node : by_name(map)) {
    if (const NodeReport* report = report_of(survey, *node);
        has_store_figures(report) && report->capacity_bytes == 0) {
      names.push_back(node->profile.name);
    }
  }
  if (names.empty()) {
    return "";
  }
  return fmt::format(
      "Nothing is evicted for {}. A back-end needs a --flash-size and no --cold-dir for that.\n",
      fmt::join(names, ", "));
}

Json status_json(const ClusterMap& map, const actors::Survey& survey) {
  const actors::RangeCounts counts(map);
  Json json;
  json["health"] = name_of(health_of(map));
  json["epoch"] = raw(map.epoch);
  Json& settings = json["settings"];
  settings["replicas"] = map.settings.replicas;
  settings["min_replicas"] = map.settings.quorum();
  settings["vids"] = map.settings.vids;
  settings["heartbeat_ms"] = map.settings.heartbeat.count();
  settings["heartbeat_misses"] = map.settings.heartbeat_misses;
  settings["lease_ms"] = map.settings.lease.count();
  settings["grace_ms"] = map.settings.grace.count();
  settings["copy_bytes_per_second"] = map.settings.copy_bytes_per_second;
  settings["evict"] = map.settings.evicts;
  Json& ranges = json["ranges"];
  ranges["total"] = map.ranges.size();
  ranges["moving"] = counts.moving;
  ranges["short_of_replicas"] = counts.short_of_replicas;
  ranges["unwritable"] = counts.unwritable;
  ranges["lost"] = counts.lost;
  json["shared_machines"] = actors::ranges_sharing_machines(map);
  json["awaited"] = awaited_names(map);
  auto shares = shares_of(map);
  Json& nodes = json["nodes"] = Json::array();
  for (const NodeRecord* node : by_name(map)) {
    nodes.push_back(node_json(*node, shares[node->profile.id], report_of(survey, *node)));
  }
  return json;
}

Json range_json(const ClusterMap& map, const Range& range) {
  Json json;
  json["first"] = hex(range.arc.first);
  json["last"] = hex(range.arc.last);
  json["share"] = range.arc.share();
  json["writable"] = range.writable;
  json["frontend"] = range.owner == NodeId::none ? Json() : Json(map.name_of(range.owner));
  Json& chain = json["chain"] = Json::array();
  for (const Replica& replica : range.replicas) {
    chain.push_back({{"name", map.name_of(replica.node)},
                     {"id", to_text(replica.node)},
                     {"phase", name_of(replica.phase)}});
  }
  json["holders"] = names_of(map, range.holders);
  json["wanted"] = names_of(map, range.wanted);
  return json;
}

Json event_json(const actors::Event& event) {
  return {{"number", event.number},
          {"time", format_time(event.time_ms)},
          {"epoch", raw(event.epoch)},
          {"text", event.text}};
}

void print_status(Format format, const ClusterMap& map, const actors::Survey& survey) {
  if (format == Format::json) {
    print(status_json(map, survey));
    return;
  }
  const actors::RangeCounts counts(map);
  fmt::print("The cluster is {} at epoch {}. Replicas: {}, of which writes need {}.\n",
             name_of(health_of(map)), raw(map.epoch), map.settings.replicas, map.settings.quorum());
  fmt::print(
      "Ranges: {}, with {} moving, {} short of replicas, {} taking no writes and {} lost.\n\n",
      map.ranges.size(), counts.moving, counts.short_of_replicas, counts.unwritable, counts.lost);
  auto shares = shares_of(map);
  Table table{
      {"NODE", "ADDRESS", "STATE", "ROLES (* VOTES)", "ZONE", "WEIGHT", "SHARE", "KEYS", "DATA"}};
  for (const NodeRecord* node : by_name(map)) {
    table.push_back(node_row(*node, shares[node->profile.id], report_of(survey, *node)));
  }
  fmt::print("{}", format_table(table));
  print_stores(map, survey);
  print_eviction(map, survey);
  print_troubles(map, survey);
}

void print_ring(Format format, const ClusterMap& map) {
  if (format == Format::text) {
    print_ranges(map, map.ranges);
    return;
  }
  Json json;
  json["epoch"] = raw(map.epoch);
  Json& ranges = json["ranges"] = Json::array();
  for (const Range& range : map.ranges) {
    ranges.push_back(range_json(map, range));
  }
  print(json);
}

void print_location(Format format, const ClusterMap& map, const std::string& key,
                    const Range& range) {
  const std::string position = hex(store::position_of(key));
  if (format == Format::text) {
    fmt::print("'{}' is at {}, in this range:\n", printable(key), position);
    print_ranges(map, {&range, 1});
    return;
  }
  print({{"key", key}, {"position", position}, {"range", range_json(map, range)}});
}

void print_event(Format format, const actors::Event& event) {
  if (format == Format::text) {
    fmt::print("{}  epoch {}  {}\n", format_time(event.time_ms), raw(event.epoch),
               printable(event.text));
    return;
  }
  print(event_json(event), -1);
}

void print_verification(Format format, const ClusterMap& map, const actors::Survey& survey,
                        const std::vector<NodeId>& unchecked, bool sound) {
  Json json;
  json["sound"] = sound;
  json["unchecked"] = names_of(map, unchecked);
  Json& nodes = json["nodes"] = Json::array();
  Table table{{"NODE", "RECORDS", "DIFFERENCES", "DAMAGED", "HEALED"}};
  for (const NodeRecord* node : by_name(map)) {
    const NodeReport* report = report_of(survey, *node);
    if (report == nullptr || !node->can_store()) {
      continue;
    }
    const actors::Verification& found = report->verification;
    Json& each = nodes.emplace_back();
    each["name"] = node->profile.name;
    table.push_back({node->profile.name});
    for (const auto& count : {std::pair{"records", found.records},
                              {"differences", found.differences},
                              {"damaged", found.damaged},
                              {"healed", found.healed}}) {
      each[count.first] = count.second;
      table.back().push_back(std::to_string(count.second));
    }
  }
  if (format == Format::json) {
    print(json);
  } else if (!unchecked.empty()) {
    fmt::print("{}Not checked: {}.\n", format_table(table),
               fmt::join(names_of(map, unchecked), ", "));
  } else {
    fmt::print("{}{}\n", format_table(table),
               sound ? "The replicas are sound and agree."
                     : "The replicas differ, or hold damage that could not be healed.");
  }
}

void print_plan(Format format, const Plan& plan, double data_bytes, Stage stage) {
  Json json;
  json["stage"] = stage == Stage::planned   ? "planned"
                  : stage == Stage::started ? "started"
                                            : "finished";
  json["steps"] = plan.descriptions();
  Json& moves = json["moves"] = Json::array();
  std::string text = plan.descriptions().empty() ? "Nothing to change.\n" : "";
  for (const std::string& description : plan.descriptions()) {
    text += printable(description) + '\n';
  }
  std::uint64_t total = 0;
  for (const Plan::Move& move : plan.moves()) {
    const auto bytes = static_cast<std::uint64_t>(move.share * data_bytes);
    total += bytes;
    moves.push_back(
        {{"to", move.to}, {"ranges", move.ranges}, {"share", move.share}, {"bytes", bytes}});
    text += fmt::format("  {} receives {} of the ring: about {}\n", printable(move.to),
                        percent(move.share), format_size(bytes));
  }
  json["bytes"] = total;
  Json& losses = json["losses"] = Json::array();
  for (const Plan::Loss& loss : plan.losses()) {
    Json& each = losses.emplace_back();
    each["first"] = hex(loss.arc.first);
    each["last"] = hex(loss.arc.last);
    each["share"] = loss.arc.share();
    each["from"] = loss.from.empty() ? Json() : Json(loss.from);
    each["donors"] = loss.donors;
    each["effect"] = describe(plan.map(), loss);
    text += fmt::format("  The range {} to {} ({}): {}\n", hex(loss.arc.first), hex(loss.arc.last),
                        percent(loss.arc.share()), printable(describe(plan.map(), loss)));
  }
  if (format == Format::json) {
    print(json);
  } else if (plan.descriptions().empty()) {
    fmt::print("{}", text);
  } else {
    fmt::print("{}{}\n", text,
               stage == Stage::planned
                   ? fmt::format("About {} would move. Nothing was changed.", format_size(total))
               : stage == Stage::started ? "Started. `fawn cluster status --wait` follows it."
                                         : "Done.");
  }
}

}  // namespace fawn::tools
