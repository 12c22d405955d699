#pragma once

#include <vector>

#include "tools/plan/model.hpp"

namespace fawn::tools::planning {

/// An SVG of the cheapest profile at each data size and query rate, with `demand` marked. It covers
/// what Figure 16 of the paper does, and more if `demand` lies outside. `note` is its last line.
std::string draw_map(const std::vector<Profile>& profiles, const Demand& demand,
                     std::string_view note);

}  // namespace fawn::tools::planning
