#pragma once

#include <deque>

#include "store/merge/stretch.hpp"

namespace fawn::store {

/// Reads a store in order of position.
///
/// The index has no order, so the positions of the tail come from the summaries, at a read for each
/// segment. They are fetched a *window* at a time and kept, so that a scan in small steps pays for
/// those reads once.
class Ordered {
public:
  Ordered(Core& core, const Appender& log, Gatherer& gatherer)
      : core_(core), log_(log), gatherer_(gatherer) {}

  struct Window {
    Arc arc;
    Place end = 0;  ///< It has every position of the arc that was in the tail before this.
    std::vector<Position> positions;
  };
  using WindowPtr = std::shared_ptr<const Window>;

  /// Goes through an arc. It misses no key that exists throughout, and every record that it yields
  /// was current at some time since it was made.
  class Reader {
  public:
    /// With `depth` stretches under way at once.
    Reader(Ordered& ordered, Arc arc, std::size_t depth = 1);

    bool is_done() const { return is_planned_ && ahead_.empty(); }
    /// A gentle step puts few reads in the device's queue, so that gets do not wait behind them.
    Job<std::unique_ptr<Stretch>> next(std::size_t bytes, bool is_gentle = false);

  private:
    Ordered& ordered_;
    Arc left_;
    std::size_t depth_;
    Place end_;
    bool is_planned_ = false;
    WindowPtr window_;
    std::deque<std::unique_ptr<Stretch>> ahead_;
  };

  /// What a step of background work reads.
  std::size_t step_bytes() const { return 2 * core_.slice_bytes(); }
  /// The records at the first few of `positions`.
  Job<std::unique_ptr<Stretch>> read_at(std::span<const Position> positions, std::size_t bytes);

  // As in Engine.
  Job<Extract> scan(Arc arc, ExtractLimits limits);
  Job<Extract> look(std::vector<Position> positions, std::size_t bytes_limit);
  Job<std::vector<Entry>> list(Arc arc);

private:
  Job<WindowPtr> window_at(Arc arc, Place end);

  Core& core_;
  const Appender& log_;
  Gatherer& gatherer_;
  std::deque<WindowPtr> windows_;  ///< The one that was used last is last.
  double positions_per_ring_ = 0;  ///< As the last window found them.
};

}  // namespace fawn::store
