#pragma once

#include <deque>

#include "actors/backend/marks.hpp"
#include "actors/context.hpp"

namespace fawn::actors {

/// Keeps a store's marks up to date, saves them in its memo, and holds on to the log that they
/// point into. Every call comes right after the store has been given the writes that it speaks of.
class MarkKeeper {
public:
  MarkKeeper(const NodeFacts& node, store::Engine& engine);

  const Marks& marks() const { return marks_; }

  void on_view(const View& view);
  void on_append(const Range& range, const to_storage::Append& job);
  void on_copied(const Arc& arc, const Base& base);
  /// Unlike the others, it comes before the store hears of it.
  void on_drop(const Arc& arc);
  void on_tick();

private:
  struct LogEnd {
    store::Instant at{};
    store::Place place = 0;
  };

  void save();
  void keep_log();

  const NodeFacts& node_;
  store::Engine& engine_;
  Marks marks_;
  std::deque<LogEnd> ends_;  ///< The log is kept from the first.
  bool has_joins_ = false;
  unsigned ticks_until_save_ = 0;
  bool has_appended_ = false;  ///< Since the last tick.
  bool is_owed_ = false;       ///< The memo in the log is behind.
};

}  // namespace fawn::actors
