#pragma once

#include <optional>

#include "store/engine/garbage.hpp"
#include "store/engine/space.hpp"
#include "store/engine/walk.hpp"

namespace fawn::store {

/// The background work that reads or changes the set of segments: sweeps, checkpoints, compaction,
/// scrub and copy. They take turns, a segment or a checkpoint at a time, so none sees another's
/// half-done work.
class Maintenance {
public:
  Maintenance(Core& core, Appender& log, Settler& settler, Space& space)
      : core_(core), log_(log), settler_(settler), space_(space) {}

  /// Starts whatever has come due. Cheap enough to call after every write.
  void poke();
  /// Garbage may have appeared without a write.
  void reconsider();
  /// No write has come for a while, so a checkpoint costs little.
  void on_quiet() { is_quiet_ = true; }

  void request_conversion() {
    format_wanted_ = store_format_max;
    core_.notify();
  }

  /// Writes of this many bytes are about to finish. False if they must wait for compaction.
  bool allows(std::uint64_t bytes);
  bool is_busy() const { return next_turn_ != turn_; }
  /// What the compaction that is under way may still append.
  std::uint64_t moving_bytes() const;

  Job<> compact_all();
  Job<> checkpoint();
  Job<std::vector<Entry>> scrub();
  /// Sets `follower`.
  Job<> copy(Arc arc, Follower to);
  Job<> accept_loss();
  /// After Core::is_closing is set.
  Job<> close();

  struct Copy {
    Arc arc;
    Follower follower;
    /// The part of the log that has yet to be passed on. What is written after `end` is passed on
    /// as it is written, so no record comes twice.
    Place next = 0;
    Place end = 0;

    bool awaits(Position position, Place place) const {
      return arc.contains(position) && next <= place && place < end;
    }
  };
  std::shared_ptr<Copy> copying;

private:
  class Mover;
  class Scrubber;
  class Copier;

  Job<> take_turn();
  Result<> end_turn(Result<> result);
  bool may_change_files() const;
  bool is_checkpoint_due() const;
  RoomToCompact room_to_compact() const { return {space_.room(), log_.housed_room()}; }
  CompactionPlan next_compaction();
  Job<> run_due_work();
  Job<> run_one();
  Job<> sweep_and_checkpoint();

  Job<> compact(CompactionPlan plan);
  Job<> compact_damaged(std::uint32_t number);
  Job<> mend_manifest();
  void earn(double reclaimed_bytes);
  Job<> remove_retired();
  Manifest manifest() const;
  Job<> save_manifest();
  Job<> walk_log(Visitor& visitor, SegmentPtr& current);
  Job<> pace(std::size_t bytes);

  Core& core_;
  Appender& log_;
  Settler& settler_;
  Space& space_;

  std::uint32_t format_wanted_ = 1;
  std::uint64_t turn_ = 0;
  std::uint64_t next_turn_ = 0;
  bool is_plan_stale_ = true;
  bool is_quiet_ = false;
  bool was_full_ = false;
  std::uint64_t appended_when_planned_ = 0;
  std::uint64_t writes_when_planned_ = 0;
  /// Compaction stops short of its own output until something else has made garbage. Padding could
  /// otherwise keep it going for ever.
  std::uint32_t last_eligible_ = 0;
  std::uint64_t gets_when_paced_ = 0;

  bool is_compacting_ = false;
  const Segment* moving_from_ = nullptr;
  /// What a compaction will move once it has room for its manifest.
  std::uint64_t postponed_bytes_ = 0;
  bool is_checkpointing_ = false;
  bool is_behind_ = false;
  /// While behind: the bytes that writers may still add, earned by reclaiming as many.
  std::int64_t credit_ = 0;
  /// Compacted, and to be removed once the manifest says so.
  std::vector<SegmentPtr> retired_;
  /// Damage that compaction moves out of the way of the scrubs that are running.
  std::vector<std::vector<Entry>*> scrubs_;
  Job<> job_;
};

}  // namespace fawn::store
