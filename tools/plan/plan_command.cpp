#include <fmt/core.h>

#include <algorithm>
#include <fstream>
#include <nlohmann/json.hpp>

#include "store/io/file_error.hpp"
#include "tools/cli/text.hpp"
#include "tools/commands/commands.hpp"
#include "tools/plan/map.hpp"
#include "tools/plan/profiles.hpp"

namespace fawn::tools::planning {
namespace {

constexpr double index_bytes_min = 1e6;

/// `1,234,567`, `12.3` or `0.0123`.
std::string for_people(double number) {
  std::string text = number < 99.95 ? fmt::format("{:.3g}", number) : fmt::format("{:.0f}", number);
  for (auto place = std::ssize(text) - 3; number >= 100 && place > 0; place -= 3) {
    text.insert(place, ",");
  }
  return text;
}

Table needs_table(const std::vector<Estimate>& estimates) {
  Table table{{"PROFILE", "DISK", "INDEX RAM", "WRITE AMPLIFICATION", "WRITTEN A SECOND"}};
  for (const Estimate& each : estimates) {
    table.push_back({each.profile->name, format_size(each.disk_bytes),
                     format_size(each.index_bytes), for_people(each.write_amplification),
                     format_size(each.written_bytes_per_second)});
  }
  return table;
}

nlohmann::ordered_json needs_json(const Estimate& estimate) {
  return {{"disk_bytes", estimate.disk_bytes},
          {"index_bytes", estimate.index_bytes},
          {"write_amplification", estimate.write_amplification},
          {"written_bytes_per_second", estimate.written_bytes_per_second}};
}

/// The columns of the paper's Table 4.
nlohmann::ordered_json one_node_json(const Profile& profile, double kwh_price) {
  const double cost = profile.price + profile.power_cost(kwh_price);
  const double gigabytes = profile.capacity_bytes / 1e9;
  return {{"cost", cost},
          {"queries_per_joule", profile.qps / profile.watts},
          {"gb_per_watt", gigabytes / profile.watts},
          {"cost_per_gb", cost / gigabytes},
          {"cost_per_qps", cost / profile.qps}};
}

class PlanCluster final : public Command {
public:
  void declare(Options& options) override {
    options.custom("data", "SIZE", "", "The size of one copy of the data",
                   Options::into(demand_.data_bytes, parse_size));
    options.custom("qps", "RATE", "", "Queries a second, as in 50K or 2M",
                   Options::into(demand_.qps, parse_rate));
    options.number("replicas", demand_.replicas, "Copies of each key", 1, 9);
    options.real("write-share", demand_.write_share, 0, 1,
                 "The part of the queries that write, and so reach every replica");
    options.custom("item-size", "SIZE", "256", "The mean size of a key with its value",
                   Options::into(demand_.item_bytes, parse_size));
    options.custom("index-size", "SIZE", "the store's own", "RAM for the index on each node",
                   Options::into(demand_.index_bytes, parse_size));
    options.real("kwh-price", demand_.kwh_price, 0, 1e6, "In the currency of the profiles");
    options.text("profiles", "FILE", profiles_path_,
                 "The hardware to choose from; without it, what `fawn plan examples` prints");
    options.flag("json", json_, "Print JSON");
    options.text("svg", "FILE", svg_path_,
                 "Also draw the cheapest choice over data size and query rate");
  }

  Result<Exit> run() override {
    if (demand_.data_bytes == 0 || demand_.qps == 0) {
      return invalid("give both --data and --qps, above 0, as in --data 10T --qps 2M");
    }
    if (demand_.item_bytes == 0) {
      return invalid("--item-size must be above 0, as in --item-size 1K");
    }
    if (demand_.index_bytes != 0 && demand_.index_bytes < index_bytes_min) {
      return invalid("--index-size is for a whole node; give 1M or more, as in --index-size 2G");
    }
    FAWN_LET_OR_RETURN(read, examples() ? example_profiles() : read_profiles(profiles_path_));
    const std::vector<Profile>& profiles = *read;
    std::vector<Estimate> estimates(profiles.size());
    std::ranges::transform(profiles, estimates.begin(),
                           [this](const Profile& profile) { return estimate(profile, demand_); });
    std::ranges::stable_sort(estimates, {}, &Estimate::cost);
    if (!svg_path_.empty() &&
        !(std::ofstream(svg_path_) << draw_map(profiles, demand_, note()) << std::flush)) {
      return store::file_error("write", svg_path_, errno);
    }
    fmt::print("{}", json_ ? as_json(estimates) : as_text(estimates));
    return Exit::success;
  }

private:
  bool examples() const { return profiles_path_.empty(); }

  std::string_view note() const {
    return examples() ? "Examples only: the FAWN paper's hardware, at its dollar prices of 2009."
                      : "Costs cover nodes and their power, and no network, space or cooling.";
  }

  std::string as_text(const std::vector<Estimate>& estimates) const {
    Table table{{"PROFILE", "NODES", "LIMITED BY", "PURCHASE", "POWER", "3-YEAR COST",
                 "QUERIES/JOULE", "ENERGY"}};
    for (const Estimate& each : estimates) {
      table.push_back({each.profile->name, for_people(each.nodes), std::string(each.limited_by),
                       for_people(each.purchase), for_people(each.power_cost),
                       for_people(each.cost()), for_people(demand_.qps / each.watts),
                       std::string(each.profile->energy())});
    }
    return fmt::format(
        "{} at {} queries a second: replicas {}, writes {:g}%, {:g} a kWh. Cheapest first.\n\n"
        "{}\nEach node, with items of {}:\n\n{}\n{}\n{}",
        format_size(demand_.data_bytes), for_people(demand_.qps), demand_.replicas,
        100 * demand_.write_share, demand_.kwh_price, format_table(table),
        format_size(demand_.item_bytes), format_table(needs_table(estimates)), note(),
        examples() ? "For yours, edit what `fawn plan examples` prints and give it as --profiles.\n"
                   : "");
  }

  std::string as_json(const std::vector<Estimate>& estimates) const {
    nlohmann::ordered_json json{{"data_bytes", static_cast<std::uint64_t>(demand_.data_bytes)},
                                {"qps", static_cast<std::uint64_t>(demand_.qps)},
                                {"replicas", demand_.replicas},
                                {"write_share", demand_.write_share},
                                {"kwh_price", demand_.kwh_price},
                                {"item_bytes", static_cast<std::uint64_t>(demand_.item_bytes)},
                                {"examples", examples()}};
    for (const Estimate& each : estimates) {
      json["plans"].push_back({{"profile", each.profile->name},
                               {"nodes", static_cast<std::uint64_t>(each.nodes)},
                               {"limited_by", each.limited_by},
                               {"purchase", each.purchase},
                               {"power_cost", each.power_cost},
                               {"cost", each.cost()},
                               {"watts", each.watts},
                               {"queries_per_joule", demand_.qps / each.watts},
                               {"energy", each.profile->energy()},
                               {"each_node_needs", needs_json(each)},
                               {"one_node", one_node_json(*each.profile, demand_.kwh_price)}});
    }
    return json.dump(2) + '\n';
  }

  Demand demand_;
  std::string profiles_path_;
  bool json_ = false;
  std::string svg_path_;
};

}  // namespace
}  // namespace fawn::tools::planning

void fawn::tools::add_plan(Subcommands& all) {
  all.push_back(subcommand<planning::PlanCluster>(
      "plan", "Work out the nodes, cost and energy of a cluster on each kind of hardware",
      "fawn plan --data 10T --qps 2M\n"
      "fawn plan --data 10T --qps 50K --item-size 120 --index-size 2G\n"
      "fawn plan examples > profiles.conf\n"
      "fawn plan --data 500G --qps 80K --write-share 0.2 --profiles profiles.conf --svg map.svg"));
}
