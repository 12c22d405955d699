#pragma once

#include "tools/bench/store/meters.hpp"
#include "tools/bench/store/traces/trace.hpp"

namespace fawn::tools::traces {

/// One store's turn at a trace.
struct Replay {
  const Trace& trace;
  std::string directory;          ///< Empty, and removed afterwards.
  std::uint64_t ram_bytes = 0;    ///< For caches, buffers and indexes. Reads bypass the page cache.
  std::uint64_t flash_bytes = 0;  ///< Fawn's. A peer has all that it wants.
  bool io_uring = true;
};

/// A store's part in the benchmark of two tiers. Either function may be empty.
struct Player {
  std::string name;
  std::function<Figures(const Replay&)> play;
  /// Stands as the cold store: takes this many records in synced batches, and serves gets.
  std::function<Figures(const std::string& directory, std::uint64_t records)> destage;
};

/// Without what the allocator has been given back.
double resident_bytes_in_use();

/// Times a replay. Made before the store is opened, so that all of its RAM counts.
class Scorer {
public:
  explicit Scorer(const Trace& trace) : clients(trace.make_clients()) {}

  TraceClients clients;

  /// Gives each client a thread, which calls `step` for each of its steps.
  Figures play_on_threads(const std::function<void(TraceClient&)>& step) const;
  Figures score(const Stopwatch& watch) const;

private:
  double resident_before_ = resident_bytes_in_use();
};

Player fawn_player();

/// Until the process's other threads, such as RocksDB's compaction, have stopped working.
void wait_until_idle();

/// What keys cost that are only in the cold tier: RAM, from the growth between stores of a quarter
/// of `keys` and of all; and the share of misses that read the disk.
Figures measure_cold_keys(const std::string& directory, std::uint64_t keys, bool io_uring);

}  // namespace fawn::tools::traces
