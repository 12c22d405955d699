#pragma once

#include "tools/bench/store/traces/player.hpp"
#include "tools/cli/options.hpp"

namespace fawn::tools::traces {

/// The part of `fawn bench store` that measures two tiers.
class TraceBenchmark {
public:
  explicit TraceBenchmark(std::vector<Player> players) : players_(std::move(players)) {}

  void declare(Options& options);
  bool is_chosen() const { return !workloads_.empty() || !tree_.empty() || !plot_.empty(); }
  /// Works under `directory`, with the players named in `stores`. Failures are thrown.
  void run(const std::string& directory, const std::vector<std::string>& stores, bool io_uring);

  std::string as_text() const;
  std::string as_json() const;

private:
  struct Run {
    std::string store;
    unsigned flash_percent = 0;  ///< Of the data; 0 if it has no such limit.
    Figures figures;
  };
  struct Section {
    std::string workload;
    bool is_synthetic = true;
    std::string description;
    std::vector<Run> runs;
  };

  void replay(const Trace& trace);
  void compare_cold_stores();
  /// In an empty directory.
  void measure(const std::string& store, unsigned flash_percent,
               const std::function<Figures()>& work);
  std::string as_svg() const;

  std::vector<Player> players_;
  std::vector<std::string> workloads_;
  std::string tree_;
  std::uint64_t operations_ = 2'000'000;
  unsigned clients_ = 32;
  std::vector<unsigned> flash_percents_{400, 90, 75, 50, 25};
  std::string plot_;

  std::string directory_;
  bool io_uring_ = true;
  std::vector<Section> sections_;
};

}  // namespace fawn::tools::traces
