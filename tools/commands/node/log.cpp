#include "tools/commands/node/log.hpp"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "tools/cli/text.hpp"
#include "tools/cli/units.hpp"

namespace fawn::tools {
namespace {

std::string log_line(LogFormat format, std::string_view level, std::string_view node,
                     std::string_view text) {
  const auto now = std::chrono::system_clock::now().time_since_epoch();
  const std::string time = format_time(std::chrono::floor<std::chrono::milliseconds>(now).count());
  if (format == LogFormat::json) {
    nlohmann::ordered_json event{{"time", time}, {"level", level}};
    if (!node.empty()) {
      event["node"] = node;
    }
    event["message"] = text;
    return event.dump(-1, ' ', true, nlohmann::ordered_json::error_handler_t::replace) + '\n';
  }
  return fmt::format("{} {} {}{}{}\n", time, level, printable(node), node.empty() ? "" : ": ",
                     printable(text));
}

}  // namespace

void Log::write(std::string_view level, std::string_view node, std::string_view text) {
  const std::string notice =
      dropped_ == 0
          ? ""
          : log_line(format_, "warning", "",
                     fmt::format("dropped {} lines, because the log was not being read", dropped_));
  dropped_ = outlet_.write(notice + log_line(format_, level, node, text)) ? 0 : dropped_ + 1;
}

}  // namespace fawn::tools
