#include "tools/dashboard/assets.hpp"

namespace fawn::tools {
namespace {

constexpr std::pair<std::string_view, std::string_view> assets[] = {
#include "assets.inc"
};

std::string_view content_type_of(std::string_view name) {
  return name.ends_with(".js")    ? "text/javascript; charset=utf-8"
         : name.ends_with(".css") ? "text/css; charset=utf-8"
         : name.ends_with(".svg") ? "image/svg+xml"
                                  : "text/html; charset=utf-8";
}

}  // namespace

std::optional<http::Response> dashboard_asset(std::string_view name) {
  for (const auto& asset : assets) {
    if (asset.first == name) {
      return http::Response{200, std::string(asset.second), content_type_of(name)};
    }
  }
  return std::nullopt;
}

}  // namespace fawn::tools
