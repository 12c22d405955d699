#pragma once

#include <vector>

#include "fawn/result.hpp"
#include "tools/plan/model.hpp"

/// The profiles file, which docs/planning.md describes.
namespace fawn::tools::planning {

/// The six nodes of the paper's Table 4, at its prices of 2009.
std::vector<Profile> example_profiles();

/// At least one. An error names the file, and the line or the profile.
Result<std::vector<Profile>> read_profiles(const std::string& path);
/// Its section of the file.
std::string format_profile(const Profile& profile);

Result<std::string> parse_profile_name(std::string_view text);
/// Sets `price`, `watts`, `disk`, `capacity`, `qps` or `energy`.
Result<> set_field(Profile& profile, std::string_view name, std::string_view value);

}  // namespace fawn::tools::planning
