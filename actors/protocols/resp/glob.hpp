#pragma once

#include <string_view>

namespace fawn::actors::resp {

/// Redis's patterns, over any bytes: `*`, `?`, `[a-z]`, `[^a]`, and `\` to escape. fnmatch() stops
/// at a zero byte and reads brackets differently. No pattern takes more than quadratic time.
bool matches_glob(std::string_view pattern, std::string_view text);

}  // namespace fawn::actors::resp
