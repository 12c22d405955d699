#include "tools/plan/profiles.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "tools/cli/text.hpp"
#include "tools/cli/text_file.hpp"
#include "tools/cli/units.hpp"

namespace fawn::tools::planning {
namespace {

/// The map tries each of them at every point.
constexpr std::size_t profiles_max = 256;

Result<> store_in(double& field, const Result<double>& value) {
  FAWN_RETURN_IF_ERROR(value);
  field = *value;
  return {};
}

/// A bare number would count as bytes, which nobody means.
Result<double> parse_capacity(std::string_view text) {
  const auto bytes = parse_size(text);
  if (!bytes || *bytes < 1'000'000) {
    return invalid("expected a size of 1MB or more with its unit, such as 32GB or 1.5TB");
  }
  return static_cast<double>(*bytes);
}

class ProfilesReader {
public:
  Result<> read(std::string_view line) {
    if (line.starts_with('[') && line.ends_with(']')) {
      return begin_profile(trim(line.substr(1, line.size() - 2)));
    }
    const std::size_t equals = line.find('=');
    if (equals == std::string_view::npos) {
      return invalid(fmt::format("expected [NAME] or name = value, not '{}'", line));
    }
    return set(lower_case(trim(line.substr(0, equals))), unquote(trim(line.substr(equals + 1))));
  }

  Result<std::vector<Profile>> finish(const std::string& path) const {
    if (profiles_.empty()) {
      return invalid(fmt::format("{} has no profile; `fawn plan examples` prints some", path));
    }
    for (const Profile& profile : profiles_) {
      for (const char* field : {"price", "watts", profile.is_disk ? "disk" : "capacity", "qps"}) {
        if (!given_.contains({profile.name, field})) {
          return invalid(fmt::format("{}: [{}] has no {}{}", path, profile.name, field,
                                     field == std::string_view("capacity") ? ", and no disk" : ""));
        }
      }
    }
    return profiles_;
  }

private:
  Result<> begin_profile(std::string_view text) {
    FAWN_LET_OR_RETURN(name, parse_profile_name(text));
    if (std::ranges::count(profiles_, *name, &Profile::name) != 0) {
      return invalid(fmt::format("there is already a profile named {}", *name));
    }
    if (profiles_.size() == profiles_max) {
      return invalid(fmt::format("a file may have {} profiles at most", profiles_max));
    }
    profiles_.push_back({*name});
    return {};
  }

  Result<> set(const std::string& field, std::string_view value) {
    if (field == "format") {
      return value == "1" ? Result<>()
                          : invalid(fmt::format("this release reads format 1, not '{}'", value));
    }
    if (profiles_.empty()) {
      return invalid(fmt::format("{} belongs under a [NAME] line", field));
    }
    Profile& profile = profiles_.back();
    if (!given_.emplace(profile.name, field).second) {
      return invalid(fmt::format("[{}] has {} twice", profile.name, field));
    }
    const auto stored = set_field(profile, field, value);
    return stored ? stored
                  : invalid(fmt::format("{} = {}: {}", field, value, stored.error().message));
  }

  std::vector<Profile> profiles_;
  std::set<std::pair<std::string, std::string>> given_;  ///< By profile and field.
};

/// In the largest of `units`, each a thousand times the last, that leaves a whole number.
std::string format_exactly(double amount, std::initializer_list<const char*> units) {
  auto whole = static_cast<std::uint64_t>(amount);
  const auto* unit = units.begin();
  for (; unit + 1 != units.end() && whole % 1000 == 0; ++unit) {
    whole /= 1000;
  }
  return fmt::format("{}{}", whole, *unit);
}

}  // namespace

std::vector<Profile> example_profiles() {
  std::vector<Profile> profiles{{"traditional-disk", 2000, 250, 10e12, 1500},
                                {"traditional-ssd", 8000, 220, 160e9, 200e3},
                                {"traditional-dram", 3000, 280, 64e9, 1e6},
                                {"fawn-disk", 350, 20, 2e12, 250},
                                {"fawn-ssd", 500, 15, 32e9, 35e3},
                                {"fawn-dram", 250, 15, 2e9, 100e3}};
  for (Profile& profile : profiles) {
    profile.is_disk = true;
  }
  return profiles;
}

Result<std::vector<Profile>> read_profiles(const std::string& path) {
  ProfilesReader reader;
  const auto read = for_each_line(path, [&reader](auto line) { return reader.read(line); });
  return read ? reader.finish(path) : read.error();
}

std::string format_profile(const Profile& profile) {
  const bool in_gibibytes = static_cast<std::uint64_t>(profile.capacity_bytes) % (1 << 30) == 0;
  return fmt::format(
      "[{}]\nprice = {}\nwatts = {}\n{} = {}\nqps = {}\nenergy = {}\n", profile.name, profile.price,
      profile.watts, profile.is_disk ? "disk" : "capacity",
      in_gibibytes ? fmt::format("{}GiB", profile.capacity_bytes / (1 << 30))
                   : format_exactly(profile.capacity_bytes, {"", "KB", "MB", "GB", "TB", "PB"}),
      format_exactly(profile.qps, {"", "K", "M", "G"}), profile.energy());
}

Result<std::string> parse_profile_name(std::string_view text) {
  if (text.empty() || text.size() > 40 || text != trim(text) || printable(text) != text ||
      text.find_first_of("[]#\"") != std::string_view::npos) {
    return invalid("expected a name of 1 to 40 bytes, with none of [ ] # \"");
  }
  return std::string(text);
}

Result<> set_field(Profile& profile, std::string_view name, std::string_view value) {
  if (name == "price") {
    return store_in(profile.price, parse_real(value, 0, 1e12));
  }
  if (name == "watts") {
    return store_in(profile.watts, parse_real(value, 0.01, 1e6));
  }
  if (name == "capacity" || name == "disk") {
    if (profile.capacity_bytes != 0 && profile.is_disk != (name == "disk")) {
      return invalid("give disk or capacity, not both");
    }
    profile.is_disk = name == "disk";
    return store_in(profile.capacity_bytes, parse_capacity(value));
  }
  if (name == "qps") {
    return store_in(profile.qps, parse_rate(value));
  }
  if (name == "energy") {
    const std::string word = lower_case(value);
    profile.from_rapl = word == "rapl";
    return profile.from_rapl || word == "modelled" || word == "modeled"
               ? Result<>()
               : invalid("expected modelled or rapl");
  }
  const auto meant = closest(name, {"price", "watts", "disk", "capacity", "qps", "energy"});
  return invalid(
      meant ? fmt::format("unknown name; did you mean {}?", *meant)
            : "unknown name; a profile has price, watts, disk or capacity, qps and energy");
}

}  // namespace fawn::tools::planning
