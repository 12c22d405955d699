#pragma once

#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace fawn::tools {

/// Lines on two axes that start at zero, or with a logarithmic y.
struct Plot {
  struct Series {
    std::string name;
    std::vector<std::pair<double, double>> points;
  };

  std::string title;
  std::string x_label;
  std::string y_label;
  bool logarithmic = false;
  std::vector<Series> series;

  std::string as_svg() const;
};

/// An SVG text element.
std::string text_at(double x, double y, std::string_view text, std::string_view attributes = "");
std::string escape_markup(std::string_view text);

}  // namespace fawn::tools
