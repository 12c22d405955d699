#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "sim/fabric.hpp"

namespace fawn::sim {

struct TraceEvent {
  enum class Kind : std::uint8_t {
    phase,
    fault,
    state,  ///< Of a node's process: `up`, `paused`, `down` or `off`.
    log,
    epoch,
    branch,
    request,
    message,
    control  ///< A message on the control lane.
  };

  Kind kind = Kind::log;
  Duration time{};
  MachineId machine = 0;
  MachineId peer = 0;  ///< Where a request or a message goes.
  std::string text;

  bool travels() const { return kind >= Kind::request; }
};

std::string_view name_of(TraceEvent::Kind kind);

/// What happened in a run. Listening to it does not change the run.
class Trace {
public:
  using Listener = std::function<void(const TraceEvent&)>;

  void listen(Listener listener) { listener_ = std::move(listener); }
  /// Text that is costly to make is needed only while this holds.
  bool heard() const { return static_cast<bool>(listener_); }
  void add(const TraceEvent& event) const { listener_(event); }

  void name_next_machine(std::string name) { machines_.push_back(std::move(name)); }
  const std::vector<std::string>& machines() const { return machines_; }
  std::string line(const TraceEvent& event) const;

private:
  Listener listener_;
  std::vector<std::string> machines_;
};

/// Seconds, to the microsecond.
std::string seconds_text(Duration time);

}  // namespace fawn::sim
