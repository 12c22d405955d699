#pragma once

#include <deque>
#include <vector>

#include "store/engine/gather.hpp"
#include "store/engine/precedence.hpp"

namespace fawn::store {

/// Puts new records in the index, and takes out the ones that they replace.
///
/// The index holds only fragments, so whether a record replaces another takes a read of the old
/// key. The new one goes in at once, beside the old, and the position is settled afterwards:
/// neither the append nor later calls wait for that read.
class Settler {
public:
  Settler(Core& core, Appender& log, Gatherer& gatherer)
      : core_(core), log_(log), gatherer_(gatherer) {}

  /// A record that has just been appended.
  void apply(const Record& record, const Location& location);
  /// A record that is being replayed. Those of one position come in log order.
  void replay(Segment& segment, const SummaryEntry& entry);
  /// The log cannot grow while it is replayed, so the tombstones owed are kept until this.
  void finish_replay();

  /// Positions are settled in the order in which they were queued.
  std::uint64_t queued() const { return settled_ + queue_.size(); }
  std::uint64_t settled() const { return settled_; }
  bool is_idle() const { return queue_.empty(); }
  /// Waits for all that was queued before the call.
  Job<> drain();

private:
  struct Round;

  void admit(RecordKind kind, Position position, const Location& location, bool has_rivals);
  bool evict_unwritten_rivals(const Record& record);
  Job<> run();
  Job<> settle_next();
  bool add_candidate(Position position, const Probe& probe, std::uint32_t index,
                     std::string_view bytes);
  Job<> add_unreadable(Position position, Round& round, std::uint32_t index);
  void remove_replaced(const Round& round);

  Core& core_;
  Appender& log_;
  Gatherer& gatherer_;
  std::deque<Position> queue_;
  std::uint64_t settled_ = 0;
  bool is_scheduled_ = false;
  bool is_replaying_ = true;
  std::optional<Error> failure_;
  std::vector<Address> rivals_;
  std::vector<Candidate> candidates_;
  std::vector<Record> owed_;
  Job<> job_;
  Lifetime lifetime_;
};

}  // namespace fawn::store
