// The commands that print profiles, for a file.

#include <fmt/core.h>

#include <cmath>
#include <nlohmann/json.hpp>

#include "tools/cli/text.hpp"
#include "tools/cli/text_file.hpp"
#include "tools/commands/commands.hpp"
#include "tools/plan/profiles.hpp"

namespace fawn::tools::planning {
namespace {

class PrintExamples final : public Command {
public:
  void declare(Options& /*options*/) override {}

  Result<Exit> run() override {
    fmt::print(
        "# Examples: the nodes of Table 4 of the FAWN paper (SOSP 2009), in dollars of that year.\n"
        "# Put your own hardware and prices in their place. Every figure is for one node.\n"
        "format = 1\n");
    for (const Profile& profile : example_profiles()) {
      fmt::print("\n{}", format_profile(profile));
    }
    return Exit::success;
  }
};

/// The fastest row of a benchmark among those that had no faults.
struct BestRow {
  std::string workload;
  double qps = 0;
  double watts = 0;  ///< 0 without RAPL.
};

/// Throws if the document is not that of `fawn bench --json`.
Result<BestRow> find_best_row(const nlohmann::json& bench, const std::string& path) {
  if (bench.at("server").get<std::string>().find(',') != std::string::npos) {
    return invalid(fmt::format("{} measured several servers, and a profile is one node", path));
  }
  BestRow best{fmt::format("workload {}, {} keys, {} B values",
                           bench.at("workload").get<std::string>(), bench.at("keys").dump(),
                           bench.at("value_bytes").dump())};
  for (const auto& row : bench.at("trials")) {
    const double qps = std::round(row.at("ops_per_second").get<double>());
    const bool sound =
        row.at("errors") == 0 && row.at("misses") == 0 && row.at("wrong_values") == 0;
    if (sound && qps > best.qps) {
      const auto joules = row.value("rapl_joules", nlohmann::json());
      best.qps = qps;
      best.watts = joules.is_null() ? 0 : joules.get<double>() / row.at("seconds").get<double>();
    }
  }
  if (best.qps == 0) {
    return invalid(fmt::format("{} has no row free of errors, misses and wrong values", path));
  }
  return best;
}

Result<BestRow> read_best_row(const std::string& path) {
  FAWN_LET_OR_RETURN(text, read_file(path, std::size_t{64} << 20));
  try {
    return find_best_row(nlohmann::json::parse(*text), path);
  } catch (const nlohmann::json::exception& error) {
    const std::string_view cause = error.what();
    return invalid(fmt::format("{} is not what `fawn bench --json` prints:{}", path,
                               cause.substr(cause.find(']') + 1)));
  }
}

class PrintProfile final : public Command {
public:
  void declare(Options& options) override {
    options.argument("NAME", "What to call the profile",
                     Options::into(profile_.name, parse_profile_name));
    options.argument("RESULT", bench_path_,
                     "What `fawn bench --json` printed for one node; - for standard input");
    options.custom("price", "N", "", "Of one node", field("price"));
    options.custom("disk", "SIZE", "", "The size of one node's disk", field("disk"));
    options.custom("capacity", "SIZE", "", "In place of --disk: the data that one node can hold",
                   field("capacity"));
    options.custom("watts", "N", "from RAPL, if the result has it",
                   "What one node draws under load", field("watts"));
  }

  Result<Exit> run() override {
    if (profile_.price < 0 || profile_.capacity_bytes == 0) {
      return invalid("give --price, and --disk or --capacity, which a benchmark cannot tell");
    }
    FAWN_LET_OR_RETURN(best, read_best_row(bench_path_));
    profile_.qps = best->qps;
    profile_.from_rapl = profile_.watts == 0;
    if (profile_.from_rapl) {
      profile_.watts = std::round(best->watts * 100) / 100;
    }
    if (profile_.watts <= 0) {
      return invalid(fmt::format("{} has no energy from RAPL; give --watts", bench_path_));
    }
    fmt::print("\n# qps is from `fawn bench`: {}.\n{}{}", printable(best->workload),
               profile_.from_rapl
                   ? "# RAPL counts the processors and the memory, not the whole node.\n"
                   : "",
               format_profile(profile_));
    return Exit::success;
  }

private:
  Options::Reader field(std::string_view name) {
    return [this, name](std::string_view value) { return set_field(profile_, name, value); };
  }

  Profile profile_{.price = -1};
  std::string bench_path_;
};

}  // namespace
}  // namespace fawn::tools::planning

void fawn::tools::add_plan_profiles(Subcommands& all) {
  all.push_back(subcommand<planning::PrintExamples>("plan examples",
                                                    "Print a file of hardware profiles to edit",
                                                    "fawn plan examples > profiles.conf"));
  all.push_back(subcommand<planning::PrintProfile>(
      "plan profile", "Print a hardware profile made from a benchmark's result",
      "fawn plan profile mine result.json --price 900 --disk 2TB --watts 45 >> profiles.conf"));
}
