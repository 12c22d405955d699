#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

namespace fawn::tools {

/// Progress on standard error: a bar on a terminal, and a line every few seconds elsewhere. Work
/// that ends quickly shows nothing.
class Progress {
public:
  explicit Progress(std::string label);
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress() { clear(); }

  /// Cheap enough to call for every item. A `total` of 0 means that it is not known.
  void update(std::uint64_t done, std::uint64_t total, std::string_view detail = {});
  /// Takes the bar off the screen, so that other output can be printed.
  void clear();

private:
  using Clock = std::chrono::steady_clock;

  std::string label_;
  bool terminal_;
  bool on_screen_ = false;
  Clock::time_point started_ = Clock::now();
  Clock::time_point shown_ = started_;
};

}  // namespace fawn::tools
