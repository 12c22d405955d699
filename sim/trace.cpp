#include "sim/trace.hpp"

#include <fmt/format.h>

#include <array>

namespace fawn::sim {

std::string_view name_of(TraceEvent::Kind kind) {
  constexpr std::array<std::string_view, 9> names{"phase",  "fault",   "state",   "log",    "epoch",
                                                  "branch", "request", "message", "control"};
  return names.at(static_cast<std::size_t>(kind));
}

std::string seconds_text(Duration time) {
  const auto micros = time.count() / 1000;
  return fmt::format("{}.{:06}", micros / 1'000'000, micros % 1'000'000);
}

std::string Trace::line(const TraceEvent& event) const {
  const std::string& machine = machines_.at(event.machine);
  return fmt::format("{:>10} {:<7} {:<14} {}", seconds_text(event.time), name_of(event.kind),
                     event.travels() ? machine + " > " + machines_.at(event.peer) : machine,
                     event.text);
}

}  // namespace fawn::sim
