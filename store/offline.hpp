#pragma once

#include <memory>
#include <string>
#include <vector>

#include "store/engine.hpp"

/// Checking and repairing a store that no process has open. Each function runs until it calls
/// `done`, or until its handle is dropped. `cold_directory` is needed only if the store has one and
/// it has moved.
namespace fawn::store {

using OnProgress = std::function<void(std::uint64_t done_bytes, std::uint64_t total_bytes)>;

/// Opens whatever is readable, and changes no file. Engine::stats() describes the store, and
/// Engine::copy() dumps it.
inline EngineOptions inspection_options(std::string directory, std::string cold_directory = {}) {
  return {.directory = std::move(directory),
          .create = false,
          .read_only = true,
          .salvage = true,
          .tiering = {.cold_directory = std::move(cold_directory)}};
}

/// A current record that cannot be read.
struct Casualty {
  Entry entry;
  std::string key;  ///< Empty if the damage took the key too.
};

struct Verdict {
  EngineStats stats;
  std::vector<Finding> findings;
  std::vector<Casualty> casualties;
  /// Records of unknown keys are gone, so a key may be missing or have an older value.
  bool incomplete = false;

  bool has_loss() const { return incomplete || !casualties.empty(); }
};

/// Reads every file and changes none.
[[nodiscard]] std::shared_ptr<void> verify(Executor& executor, Disk& disk, std::string directory,
                                           OnProgress progress, Callback<Verdict> done,
                                           std::string cold_directory = {});

struct Repair {
  Verdict verdict;       ///< On the original. Its casualties are absent from the repaired store.
  std::string original;  ///< Where the original is now. Empty if it needed no repair.
};

/// Copies the readable records to a new store, which takes the place of `directory`. The original
/// stays beside it, unchanged, as DIRECTORY.damaged. If interrupted, run it again.
[[nodiscard]] std::shared_ptr<void> repair(Executor& executor, Disk& disk, std::string directory,
                                           OnProgress progress, Callback<Repair> done,
                                           std::string cold_directory = {});

}  // namespace fawn::store
