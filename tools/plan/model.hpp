#pragma once

#include <string>
#include <string_view>

/// The cost model of section 5.2 of the FAWN paper, with replicas and the store's own costs.
namespace fawn::tools::planning {

/// One kind of node. Money is in whatever currency the user keeps to.
struct Profile {
  std::string name;
  double price = 0;
  double watts = 0;
  double capacity_bytes = 0;
  double qps = 0;
  bool from_rapl = false;  ///< The watts were read from RAPL, not stated.
  bool is_disk = false;    ///< The capacity is the disk's size, and not the data that it can hold.

  std::string_view energy() const { return from_rapl ? "rapl" : "modelled"; }
  /// Three years of it.
  double power_cost(double kwh_price) const;
};

struct Demand {
  double data_bytes = 0;  ///< Of one copy.
  double qps = 0;
  unsigned replicas = 3;
  double write_share = 0;  ///< A write is work for every replica, a get for one.
  double kwh_price = 0.1;
  double item_bytes = 256;  ///< The mean size of a key with its value.
  double index_bytes = 0;   ///< Each node's --index-size; 0 for the default.
};

/// A cluster of one profile that meets a demand.
struct Estimate {
  const Profile* profile = nullptr;
  double nodes = 0;             ///< A whole number.
  std::string_view limited_by;  ///< `data`, `index`, `queries` or `replicas`.
  double purchase = 0;
  double power_cost = 0;
  double watts = 0;

  // Of each node.
  double disk_bytes = 0;
  double index_bytes = 0;
  double write_amplification = 0;
  double written_bytes_per_second = 0;

  double cost() const { return purchase + power_cost; }
};

Estimate estimate(const Profile& profile, const Demand& demand);

}  // namespace fawn::tools::planning
