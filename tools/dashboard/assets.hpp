#pragma once

#include <optional>

#include "tools/http/server.hpp"

namespace fawn::tools {

/// One of the files of this folder, by its name.
std::optional<http::Response> dashboard_asset(std::string_view name);

}  // namespace fawn::tools
