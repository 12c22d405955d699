#include "tools/plan/model.hpp"

#include <algorithm>
#include <cmath>

namespace fawn::tools::planning {
namespace {

constexpr double hours_of_ownership = 3 * 365 * 24;

/// A load that fills its nodes exactly must not get another from an error of rounding.
double whole_nodes(double nodes) {
  return std::ceil(nodes * (1 - 1e-14));
}

}  // namespace

double Profile::power_cost(double kwh_price) const {
  return watts / 1000 * hours_of_ownership * kwh_price;
}

Estimate estimate(const Profile& profile, const Demand& demand) {
  const double replicas = demand.replicas;
  const double work = demand.qps * (1 + demand.write_share * (replicas - 1));
  const double for_data = demand.data_bytes * replicas / profile.capacity_bytes;
  const double for_queries = work / profile.qps;
  const double for_load = whole_nodes(std::max(for_data, for_queries));
  const double nodes = std::max(for_load, replicas);
  return {.profile = &profile,
          .nodes = nodes,
          .limited_by = for_load < replicas       ? "replicas"
                        : for_data >= for_queries ? "data"
                                                  : "queries",
          .purchase = nodes * profile.price,
          .power_cost = nodes * profile.power_cost(demand.kwh_price),
          .watts = nodes * profile.watts};
}

}  // namespace fawn::tools::planning
