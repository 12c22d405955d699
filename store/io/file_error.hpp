#pragma once

#include <string_view>

#include "fawn/result.hpp"

namespace fawn::store {

/// "cannot `verb` `path`: cause", with the code that fits an errno value.
Error file_error(std::string_view verb, std::string_view path, int number);

/// `holder` is "process 4121", or as near to that as is known.
Error locked_error(std::string_view directory, std::string_view holder);

}  // namespace fawn::store
