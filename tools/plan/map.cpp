#include "tools/plan/map.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <map>

#include "tools/cli/plot.hpp"

namespace fawn::tools::planning {
namespace {

// In pixels.
constexpr int map_left = 80;
constexpr int map_right = 640;
constexpr int map_top = 64;
constexpr int map_bottom = 484;
constexpr int legend_left = map_right + 28;
constexpr int legend_step = 24;
constexpr int cell = 2;

/// A logarithmic axis between two powers of ten.
struct Decades {
  int first;
  int last;
  int from;
  int to;

  Decades covering(double value) const {
    const double power = std::log10(value);
    return {std::min(first, static_cast<int>(std::ceil(power)) - 1),
            std::max(last, static_cast<int>(std::floor(power)) + 1), from, to};
  }
  double place(double power) const { return from + (to - from) * (power - first) / (last - first); }
  double value_at(double pixel) const {
    return std::pow(10, first + (last - first) * (pixel - from) / (to - from));
  }
};

std::string power_of_ten(int power, std::string_view gap, std::string_view unit) {
  if (power < 0) {
    return fmt::format("{:g}{}{}", std::pow(10, power), gap, unit);
  }
  constexpr std::array prefixes{"", "K", "M", "G", "T", "P", "E"};
  return fmt::format("{:g}{}{}{}", std::pow(10, power % 3), gap, prefixes.at(power / 3), unit);
}

/// Light, so that black text can be read on them, and distinct to the colour-blind while they last.
std::string region_colour(std::size_t index) {
  constexpr std::array first{"#77aadd", "#eedd88", "#44bb99", "#ee8866",
                             "#99ddff", "#ffaabb", "#bbcc33", "#dddddd"};
  return index < first.size() ? first[index] : fmt::format("hsl({},55%,72%)", index * 137 % 360);
}

const Profile* cheapest(const std::vector<Profile>& profiles, const Demand& demand) {
  return &*std::ranges::min_element(
      profiles, {}, [&demand](const Profile& profile) { return estimate(profile, demand).cost(); });
}

/// The outline of the cells that each profile wins, in the file's order.
std::map<const Profile*, std::string> find_regions(const std::vector<Profile>& profiles,
                                                   Demand demand, Decades rates, Decades sizes) {
  std::map<const Profile*, std::string> regions;
  for (int x = map_left; x < map_right; x += cell) {
    demand.qps = rates.value_at(x + cell / 2.0);
    const Profile* running = nullptr;
    int start = map_top;
    for (int y = map_top; y <= map_bottom; y += cell) {
      demand.data_bytes = sizes.value_at(y + cell / 2.0);
      const Profile* winner = y < map_bottom ? cheapest(profiles, demand) : nullptr;
      if (winner == running) {
        continue;
      }
      if (running != nullptr) {
        regions[running] += fmt::format("M{} {}h{}V{}h-{}z", x, start, cell, y, cell);
      }
      running = winner;
      start = y;
    }
  }
  return regions;
}

std::string draw_regions(const std::map<const Profile*, std::string>& regions) {
  std::string svg;
  int index = 0;
  for (const auto& region : regions) {
    const std::string colour = region_colour(index);
    const int y = map_top + legend_step * index++;
    svg += fmt::format(
        "<path class='region' fill='{}' shape-rendering='crispEdges' d='{}'>"
        "<title>{}</title></path>\n<rect x='{}' y='{}' width='16' height='16' rx='3' fill='{}'/>",
        colour, region.second, escape_markup(region.first->name), legend_left, y, colour);
    svg += text_at(legend_left + 24, y + 13, region.first->name);
  }
  return svg;
}

std::string draw_axes(Decades rates, Decades sizes) {
  std::string svg;
  std::string lines;
  for (int power = rates.first; power <= rates.last; ++power) {
    const double x = rates.place(power);
    lines += fmt::format("M{:.1f} {}V{}", x, map_top, map_bottom);
    svg += text_at(x, map_bottom + 20, power_of_ten(power, "", ""), "text-anchor='middle'");
  }
  for (int power = sizes.first; power <= sizes.last; ++power) {
    const double y = sizes.place(power);
    lines += fmt::format("M{} {:.1f}H{}", map_left, y, map_right);
    svg += text_at(map_left - 8, y + 4, power_of_ten(power, " ", "B"), "text-anchor='end'");
  }
  return svg + fmt::format("<path d='{}' stroke='#fff' stroke-opacity='.5'/>\n", lines) +
         text_at((map_left + map_right) / 2.0, map_bottom + 42, "queries a second",
                 "text-anchor='middle'") +
         text_at(-(map_top + map_bottom) / 2.0, 18, "data, before replication",
                 "text-anchor='middle' transform='rotate(-90)'");
}

std::string draw_mark(double x, double y, const std::string& winner) {
  const bool on_left = x > (map_left + map_right) / 2.0;
  return fmt::format("<circle cx='{:.1f}' cy='{:.1f}' r='5' stroke='#fff' stroke-width='2'/>\n", x,
                     y) +
         text_at(x + (on_left ? -10 : 10), y + 4, "your load: " + winner,
                 on_left ? "font-weight='bold' text-anchor='end'" : "font-weight='bold'");
}

}  // namespace

std::string draw_map(const std::vector<Profile>& profiles, const Demand& demand,
                     std::string_view note) {
  const Decades rates = Decades{5, 9, map_left, map_right}.covering(demand.qps);
  const Decades sizes = Decades{11, 16, map_bottom, map_top}.covering(demand.data_bytes);
  const auto regions = find_regions(profiles, demand, rates, sizes);
  std::size_t name_bytes = 0;
  for (const auto& region : regions) {
    name_bytes = std::max(name_bytes, region.first->name.size());
  }
  const std::string head = fmt::format(
      "<svg xmlns='http://www.w3.org/2000/svg' width='{0}' height='{1}' viewBox='0 0 {0} {1}' "
      "font-family='sans-serif' font-size='13' fill='#1c2430'>\n"
      "<rect width='{0}' height='{1}' fill='#fff'/>\n",
      legend_left + 40 + 8 * name_bytes,
      std::max<std::size_t>(map_bottom + 80, map_top + legend_step * regions.size()));
  return head +
         text_at(map_left, 28, "The lowest three-year cost", "font-size='17' font-weight='bold'") +
         text_at(map_left, 48,
                 fmt::format("replicas {}, writes {:g}%, {:g} a kWh", demand.replicas,
                             100 * demand.write_share, demand.kwh_price)) +
         draw_regions(regions) + draw_axes(rates, sizes) +
         draw_mark(rates.place(std::log10(demand.qps)), sizes.place(std::log10(demand.data_bytes)),
                   cheapest(profiles, demand)->name) +
         text_at(map_left, map_bottom + 66, note, "font-size='11' fill='#5b6675'") + "</svg>\n";
}

}  // namespace fawn::tools::planning
