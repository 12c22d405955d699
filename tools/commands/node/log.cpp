#include "tools/commands/node/log.hpp"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "tools/cli/text.hpp"
#include "tools/cli/units.hpp"

namespace fawn::tools {

void write_log(LogFormat format, std::string_view level, std::string_view node,
               std::string_view text) {
  const auto now = std::chrono::system_clock::now().time_since_epoch();
  const std::string time = format_time(std::chrono::floor<std::chrono::milliseconds>(now).count());
  std::string line;
  if (format == LogFormat::json) {
    nlohmann::ordered_json event{{"time", time}, {"level", level}};
    if (!node.empty()) {
      event["node"] = node;
    }
    event["message"] = text;
    line = event.dump(-1, ' ', true, nlohmann::ordered_json::error_handler_t::replace) + '\n';
  } else {
    line = fmt::format("{} {} {}{}{}\n", time, level, printable(node), node.empty() ? "" : ": ",
                       printable(text));
  }
  // Unlike fmt::print, this does not throw when the log's disk is full.
  std::fputs(line.c_str(), stderr);
}

}  // namespace fawn::tools
