#include "tools/plan/model.hpp"

#include <algorithm>
#include <cmath>

#include "tools/plan/store_costs.hpp"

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
  const double stored_bytes = demand.data_bytes * replicas;
  const double keys = stored_bytes / demand.item_bytes;
  const bool has_budget = demand.index_bytes != 0;
  const double for_data =
      stored_bytes * (profile.is_disk ? disk_ratio : 1) / profile.capacity_bytes;
  const double for_index = has_budget ? keys * least_ram_bytes_per_key / demand.index_bytes : 0;
  const double for_queries = work / profile.qps;
  const double most = std::max({for_data, for_index, for_queries});
  const double for_load = whole_nodes(most);
  const double nodes = std::max(for_load, replicas);
  const double index_bytes =
      has_budget ? demand.index_bytes : keys / nodes * default_ram_bytes_per_key;
  const double amplification = write_amplification_at(index_bytes * nodes / keys);
  const double writes = demand.qps * demand.write_share * replicas / nodes;
  return {.profile = &profile,
          .nodes = nodes,
          .limited_by = for_load < replicas ? "replicas"
                        : most == for_data  ? "data"
                        : most == for_index ? "index"
                                            : "queries",
          .purchase = nodes * profile.price,
          .power_cost = nodes * profile.power_cost(demand.kwh_price),
          .watts = nodes * profile.watts,
          .disk_bytes = stored_bytes / nodes * disk_ratio,
          .index_bytes = index_bytes,
          .write_amplification = amplification,
          .written_bytes_per_second = writes * demand.item_bytes * amplification};
}

}  // namespace fawn::tools::planning
