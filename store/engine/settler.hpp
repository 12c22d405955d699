#pragma once

#include <deque>
#include <memory_resource>
#include <vector>

#include "store/engine/gather.hpp"
#include "store/engine/position_queue.hpp"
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

  /// For a record that leaves the index, with no write to take its place.
  void append_tombstone(const Record& tombstone);
  /// Settling may yet write a tombstone that is meant for one record, and not for a later one of
  /// its key. Once both were in a run, it could not tell them apart.
  bool may_owe_tombstones() const { return written_.settled < last_unnamed_; }

  /// Writes are settled in order, apart from what replay has left.
  std::uint64_t queued() const { return written_.queued(); }
  std::uint64_t settled() const { return written_.settled; }
  std::size_t replay_backlog() const { return replayed_.positions.size(); }
  bool is_idle() const { return written_.positions.empty() && replayed_.positions.empty(); }
  /// Waits for all that was queued before the call.
  Job<> drain() { return wait(replayed_.queued()); }
  /// The same, but for the positions that replay may leave until the store is open.
  Job<> drain_urgent() { return wait(0); }

private:
  struct Round;
  struct Queue {
    PositionQueue positions;
    std::uint64_t settled = 0;
    std::uint64_t queued() const { return settled + positions.size(); }
  };

  /// A record that waits to be settled. Kept here, or it too would have to be read once written.
  struct Fresh {
    Place place = 0;
    std::uint64_t number = 0;  ///< In `written_`.
    std::pmr::string head_and_key;
  };

  /// `queue` is null if the record has no rivals.
  void admit(RecordKind kind, Position position, const Location& location, Queue* queue);
  void append_owed();
  Queue* next_queue();
  void schedule();
  Job<> wait(std::uint64_t replayed);
  bool evict_unwritten_rivals(const Record& record);
  Job<> run();
  Job<> settle_next(Queue& queue);
  void supply_fresh(Round& round) const;
  bool add_candidate(Position position, const Probe& probe, std::uint32_t index,
                     std::string_view bytes);
  Job<> add_unreadable(Position position, Round& round, std::uint32_t index);
  void remove_replaced(const Round& round);

  Core& core_;
  Appender& log_;
  Gatherer& gatherer_;
  Queue written_;
  Queue replayed_;
  std::pmr::unsynchronized_pool_resource fresh_memory_;
  std::deque<Fresh> fresh_;
  std::uint64_t last_unnamed_ = 0;  ///< In `written_`: a write that names no key.
  std::uint64_t rounds_ = 0;
  bool is_scheduled_ = false;
  bool is_replaying_ = true;
  std::uint64_t replayed_wanted_ = 0;
  std::optional<Error> failure_;
  std::vector<Address> rivals_;
  std::vector<Candidate> candidates_;
  std::vector<Record> owed_;
  Job<> job_;
  Lifetime lifetime_;
};

}  // namespace fawn::store
