#include "sim/cluster/clocks.hpp"

#include <algorithm>

namespace fawn::sim {

Duration spread_of_clocks(const Cluster& cluster) {
  const auto is_far = [](Duration error) { return std::chrono::abs(error) > far_wrong; };
  std::vector<Duration> errors{Duration()};  // The clients' own.
  std::size_t far_machines = 0;
  for (const auto& node : cluster.everyone()) {
    const std::vector<Duration> own = node->wall_errors();
    far_machines += std::ranges::any_of(own, is_far) ? 1 : 0;
    errors.insert(errors.end(), own.begin(), own.end());
  }
  if (far_machines == 1 && !cluster.was_ever_one_machine()) {
    std::erase_if(errors, is_far);
  }
  for (const auto& node : cluster.everyone()) {
    errors.insert(errors.end(), node->lone_wall_errors().begin(), node->lone_wall_errors().end());
  }
  const auto [least, most] = std::ranges::minmax(errors);
  // Deadlines are whole milliseconds.
  return most - least + std::chrono::milliseconds(1);
}

}  // namespace fawn::sim
