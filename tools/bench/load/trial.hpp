#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "actors/net/network.hpp"
#include "store/io/executor.hpp"
#include "tools/bench/load/dialect.hpp"
#include "tools/bench/load/energy.hpp"
#include "tools/bench/load/histogram.hpp"

namespace fawn::tools::load {

struct Target {
  Protocol protocol;
  std::vector<actors::Address> addresses;  ///< Connections take them in turn.
  std::vector<pid_t> processes;            ///< Whose CPU time is the server's.
  std::string password;                    ///< Empty for none.
  std::optional<EnergyMeter> energy;       ///< If the server is on this machine, and it has RAPL.
};

/// One period of steady load.
struct Trial {
  Workload workload;
  std::uint64_t connections = 1;
  std::uint64_t depth = 1;  ///< Requests in flight on a connection.
  std::uint64_t width = 1;  ///< Keys in a get.
  /// Requests a second. With 0, each is sent as soon as an earlier one is answered.
  std::uint64_t rate = 0;
  store::Duration warm_up{};
  store::Duration duration{};
  store::Duration interval = std::chrono::seconds(1);
  store::Duration patience = std::chrono::seconds(30);  ///< For any reply at all.
  std::uint64_t seed = 0;
};

struct Measurement {
  struct Interval {
    double end_seconds = 0;
    double operations_per_second = 0;
    std::uint64_t errors = 0;
    store::Duration p50{};
    store::Duration p99{};
  };

  Trial trial;
  double seconds = 0;
  std::uint64_t operations = 0;  ///< Keys read or written, in requests that succeeded.
  /// Of requests that succeeded. At a fixed rate, from when each should have been sent.
  Histogram latency;
  std::uint64_t unsent = 0;  ///< Requests that were due, and still had no connection at the end.
  double client_cpu_seconds = 0;
  std::optional<double> server_cpu_seconds;
  std::optional<double> rapl_joules;
  std::vector<Interval> timeline;

  // These count the warm-up too.
  std::uint64_t errors = 0;
  std::uint64_t misses = 0;
  std::uint64_t wrong_values = 0;
  std::string first_fault;

  double operations_per_second() const { return static_cast<double>(operations) / seconds; }
  bool sound() const { return errors + misses + wrong_values == 0; }
};

/// Fails if a connection does, or if the server falls silent or speaks another protocol.
Result<Measurement> run_trial(const Target& target, const KeySpace& keys, const Trial& trial);

}  // namespace fawn::tools::load
