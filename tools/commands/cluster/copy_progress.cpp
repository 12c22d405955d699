#include "tools/commands/cluster/copy_progress.hpp"

#include <fmt/core.h>

#include "actors/ring/health.hpp"
#include "tools/cli/units.hpp"

namespace fawn::tools {

std::string describe_copies(const actors::Traffic& traffic) {
  return describe_copies(actors::Survey{{.traffic = traffic}});
}

std::string describe_copies(const actors::Survey& survey) {
  std::uint64_t left = 0;
  std::uint64_t rate = 0;
  std::chrono::seconds longest{0};
  for (const actors::NodeReport& report : survey) {
    left += report.traffic.copy_bytes_left;
    if (const auto time = copy_time_left(report.traffic)) {
      rate += report.traffic.copy_bytes_per_second;
      longest = std::max(longest, *time);
    }
  }
  if (left == 0) {
    return "";
  }
  if (rate == 0) {
    return format_size(left) + " to copy";
  }
  return fmt::format("{} to copy at {}/s, about {} left", format_size(left), format_size(rate),
                     format_duration(longest));
}

}  // namespace fawn::tools
