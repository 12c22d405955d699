#pragma once

#include <string>
#include <string_view>

#include "fawn/result.hpp"

namespace fawn::tools {

/// The one line of a file that holds a password, without a byte-order mark and the white space
/// around it. It is never empty, and no error shows any of it.
Result<std::string> read_secret(std::string_view path);

}  // namespace fawn::tools
