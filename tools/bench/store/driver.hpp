#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "store/engine.hpp"
#include "store/io/disk_loop.hpp"
#include "tools/bench/store/contender.hpp"

namespace fawn::tools {

/// Counts durations by the microsecond, up to a tenth of a second.
class Durations {
public:
  void clear();
  void add(store::Duration duration);
  double percentile_microseconds(double share) const;
  store::Duration longest() const { return longest_; }

private:
  /// Made at the start, to stay out of the measures of memory.
  std::vector<std::uint64_t> counts_ = std::vector<std::uint64_t>(100'000);
  store::Duration longest_{};
};

/// Times the turns of one thread's loop.
class Turns {
public:
  void clear();
  /// A turn that has just ended.
  void add(store::Duration duration);
  /// Records the longest as `name`_stall_milliseconds, the longest in which the kernel gave the
  /// core to no other thread as `name`_own_stall_milliseconds, and the 99.9th percentile of all as
  /// `name`_turn_p999_milliseconds.
  void record(const std::string& name, Figures& figures) const;

private:
  Durations all_;
  store::Duration longest_own_{};
  long preemptions_ = 0;
};

/// Puts load on engines from their own event loop, and times the loop's turns.
class Driver {
public:
  using Route = std::function<store::Engine&(store::Position)>;

  explicit Driver(const Trial& trial);

  store::DiskLoop& loop() const { return *loop_; }
  std::shared_ptr<store::Engine> open(const std::string& directory) const;
  void close(store::Engine& engine) const;

  void run_until(const std::function<bool()>& condition);
  void run_until_idle(const store::Engine& engine);
  /// How long each turn of the loop has taken.
  Turns& turns() { return turns_; }

  /// Writes `count` records in batches, several in flight. Record i has the key `number(i)`.
  void put(store::Engine& engine, const DataSet& data, std::uint64_t count, std::size_t batch,
           const std::function<std::uint64_t(std::uint64_t)>& number);
  /// The most gets a second that the loop can serve.
  double saturate(store::Engine& engine, store::Duration time);
  /// Gets keys at a fixed rate until the time is up or `stop` is set.
  void probe(const Route& route, double rate, store::Duration time, const bool& stop);
  /// Of the last probe, counted from when each get was due: `name`_p50_microseconds and
  /// `name`_p99_microseconds.
  void record_latency(const std::string& name, Figures& figures) const;

private:
  void step(store::Instant wake_by);
  /// `done` is given the number of keys.
  void get(const Route& route, std::size_t count, const std::function<void(std::size_t)>& done);

  const Trial& trial_;
  std::unique_ptr<store::DiskLoop> loop_;
  std::uint64_t draws_ = 0;
  std::size_t gets_in_flight_ = 0;
  Turns turns_;
  Durations latencies_;
};

}  // namespace fawn::tools
