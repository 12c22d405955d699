#include "tools/cli/plot.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>

namespace fawn::tools {
namespace {

constexpr double left = 64;
constexpr double right = 460;
constexpr double top = 56;
constexpr double bottom = 290;
constexpr std::array colours{"#0072b2", "#d55e00", "#009e73"};

/// Round ticks that cover some values, and where a value falls between two ends of the picture.
class Axis {
public:
  Axis(const std::vector<double>& values, bool logarithmic, double from, double to)
      : logarithmic_(logarithmic), from_(from), to_(to) {
    const double most = values.empty() ? 1 : std::ranges::max(values);
    const double least = values.empty() ? 1 : std::ranges::min(values);
    const double step = round_step(most);
    ticks_ = {logarithmic ? std::pow(10, std::floor(std::log10(least))) : 0};
    do {
      ticks_.push_back(logarithmic ? ticks_.back() * 10 : ticks_.back() + step);
    } while (ticks_.back() < most);
  }

  const std::vector<double>& ticks() const { return ticks_; }

  double place(double value) const {
    const double first = scale(ticks_.front());
    return from_ + (to_ - from_) * (scale(value) - first) / (scale(ticks_.back()) - first);
  }

private:
  static double round_step(double most) {
    const double rough = most > 0 ? most / 6 : 1;
    const double unit = std::pow(10, std::floor(std::log10(rough)));
    return unit * (rough <= 2 * unit ? 2 : rough <= 5 * unit ? 5 : 10);
  }

  double scale(double value) const { return logarithmic_ ? std::log10(value) : value; }

  bool logarithmic_;
  double from_;
  double to_;
  std::vector<double> ticks_;
};

std::string short_number(double value) {
  if (value >= 1e6) {
    return fmt::format("{:g}M", value / 1e6);
  }
  return value >= 1e3 ? fmt::format("{:g}K", value / 1e3) : fmt::format("{:g}", value);
}

std::string grid(const Axis& x, const Axis& y) {
  std::string svg;
  for (const double tick : x.ticks()) {
    svg += fmt::format("<path d='M{:.1f} {}V{}' stroke='#ddd'/>", x.place(tick), top, bottom);
    svg += text_at(x.place(tick), bottom + 16, short_number(tick), "text-anchor='middle'");
  }
  for (const double tick : y.ticks()) {
    svg += fmt::format("<path d='M{} {:.1f}H{}' stroke='#ddd'/>", left, y.place(tick), right);
    svg += text_at(left - 6, y.place(tick) + 4, short_number(tick), "text-anchor='end'");
  }
  return svg;
}

}  // namespace

std::string Plot::as_svg() const {
  std::vector<Series> shown = series;
  std::vector<double> xs;
  std::vector<double> ys;
  for (Series& line : shown) {
    std::erase_if(line.points,
                  [this](const auto& point) { return logarithmic && point.second <= 0; });
    for (const auto& point : line.points) {
      xs.push_back(point.first);
      ys.push_back(point.second);
    }
  }
  const Axis x(xs, false, left, right);
  const Axis y(ys, logarithmic, bottom, top);

  std::string svg =
      fmt::format("<svg viewBox='0 0 480 336' font-size='12' role='img' aria-label='{}'>\n",
                  escape_markup(title));
  svg += text_at(left, 28, title, "font-weight='bold' font-size='14'") + grid(x, y);
  svg += text_at((left + right) / 2, bottom + 36, x_label, "text-anchor='middle'");
  svg += text_at(-(top + bottom) / 2, 14, y_label, "text-anchor='middle' transform='rotate(-90)'");
  for (std::size_t index = 0; index < shown.size(); ++index) {
    const char* colour = colours[index % colours.size()];
    if (shown.size() > 1) {
      svg += text_at(left + 56.0 * index, 47, shown[index].name, fmt::format("fill='{}'", colour));
    }
    std::string points;
    for (const auto& point : shown[index].points) {
      const double at_x = x.place(point.first);
      const double at_y = y.place(point.second);
      points += fmt::format("{:.1f},{:.1f} ", at_x, at_y);
      svg += fmt::format("<circle cx='{:.1f}' cy='{:.1f}' r='2.5' fill='{}'/>", at_x, at_y, colour);
    }
    svg += fmt::format("<polyline points='{}' fill='none' stroke='{}'/>\n", points, colour);
  }
  return svg + "</svg>\n";
}

std::string text_at(double x, double y, std::string_view text, std::string_view attributes) {
  return fmt::format("<text x='{:.1f}' y='{:.1f}' {}>{}</text>\n", x, y, attributes,
                     escape_markup(text));
}

std::string escape_markup(std::string_view text) {
  std::string escaped;
  for (const char c : text) {
    const bool special = std::string_view("<>&'\"").find(c) != std::string_view::npos;
    escaped += special ? fmt::format("&#{};", static_cast<int>(c)) : std::string(1, c);
  }
  return escaped;
}

}  // namespace fawn::tools
