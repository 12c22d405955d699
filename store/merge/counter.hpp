#pragma once

#include "store/engine/settler.hpp"
#include "store/engine/throttle.hpp"
#include "store/engine/turns.hpp"
#include "store/merge/ordered.hpp"

namespace fawn::store {

/// Counts keys, and corrects the estimates that merges are planned by.
///
/// A write does not read the run to learn whether it adds a key. That is found out here, in two
/// steps. A *survey* reads the summaries of a partition's tail. A *probe* reads the run's blocks at
/// the positions that have been written since the last probe, and notes the hidden records.
class Counter {
public:
  Counter(Core& core, const Appender& log, Settler& settler, Ordered& ordered, Throttle& throttle,
          Turns& turns)
      : core_(core),
        log_(log),
        settler_(settler),
        ordered_(ordered),
        throttle_(throttle),
        turns_(turns) {}

  /// Engine::count.
  Job<std::uint64_t> count(Arc arc, std::int64_t now_ms);

  struct Mood {
    bool is_quiet = false;    ///< Nothing has been written for a while.
    bool is_cramped = false;  ///< Merges need exact figures.
    bool is_merging = false;  ///< Merges are due, and will soon empty what has no run.
  };
  /// Starts a round over the partitions whose figures are out of date, if one is worth it now.
  void poke(Mood mood);
  /// Some figures are out of date, and a later poke() may correct them.
  bool has_doubts() const;
  bool is_busy() const { return round_.is_running(); }
  /// Called when figures have changed.
  Task on_counted;

private:
  struct Surveyed {
    Tail tail;
    std::uint64_t keys = 0;  ///< In the log, that have not lapsed.
    std::int64_t until_ms = INT64_MAX;
  };

  bool is_stale(const Partition& partition, bool is_exact) const;
  Job<> run_round(bool takes_all, bool is_exact, bool is_merging);
  Job<Surveyed> survey(Arc arc, std::int64_t now_ms);
  Job<> probe(Arc arc, bool is_urgent);
  Job<std::uint32_t> ordinal_at(RunPtr run, Position position);
  Job<std::uint64_t> count_in_run(Arc arc);
  Job<std::uint64_t> count_part(Arc arc, std::int64_t now_ms, bool is_exact, bool is_urgent);
  Job<std::uint64_t> count_by_reading(Arc arc, std::int64_t now_ms);
  Job<std::uint64_t> count_parts(Arc arc, std::int64_t now_ms, bool has_turn);

  Core& core_;
  const Appender& log_;
  Settler& settler_;
  Ordered& ordered_;
  Throttle& throttle_;
  Turns& turns_;
  Instant next_round_at_ = Instant::min();
  Job<> round_;
};

}  // namespace fawn::store
