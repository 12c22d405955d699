#include "tools/cli/progress.hpp"

#include <fmt/core.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

#include "tools/cli/units.hpp"

namespace fawn::tools {
namespace {

using namespace std::chrono_literals;

constexpr int bar_columns = 24;

std::size_t terminal_columns() {
  winsize size{};
  return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : 80;
}

}  // namespace

Progress::Progress(std::string label)
    : label_(std::move(label)), terminal_(isatty(STDERR_FILENO) != 0) {}

void Progress::update(std::uint64_t done, std::uint64_t total, std::string_view detail) {
  const auto now = Clock::now();
  if (now - shown_ < (terminal_ ? 100ms : 5000ms)) {
    return;
  }
  shown_ = now;
  std::string line = label_;
  if (total > 0) {
    const double part = std::min(1.0, static_cast<double>(done) / static_cast<double>(total));
    const std::string filled(static_cast<std::size_t>(part * bar_columns), '#');
    line += fmt::format(" [{:.<{}}] {:3.0f}%", filled, bar_columns, part * 100);
    if (part > 0.01) {
      const auto left = (now - started_) * ((1 - part) / part);
      line +=
          fmt::format(", {} left", format_duration(std::chrono::ceil<std::chrono::seconds>(left)));
    }
  } else if (done > 0) {
    line += fmt::format(" {}", done);
  }
  if (!detail.empty()) {
    line += fmt::format("  {}", detail);
  }
  if (terminal_) {
    fmt::print(stderr, "\r{}\x1b[K", line.substr(0, terminal_columns() - 1));
    on_screen_ = true;
  } else {
    fmt::print(stderr, "{}\n", line);
  }
}

void Progress::clear() {
  if (std::exchange(on_screen_, false)) {
    std::fputs("\r\x1b[K", stderr);
  }
}

}  // namespace fawn::tools
