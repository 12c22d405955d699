#pragma once

#include <string_view>

namespace fawn::tools {

enum class LogFormat { text, json };

/// One line on standard error, whatever bytes `node` and `text` hold. `node` may be empty.
void write_log(LogFormat format, std::string_view level, std::string_view node,
               std::string_view text);

}  // namespace fawn::tools
