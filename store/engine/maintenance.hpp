#pragma once

#include <optional>

#include "store/engine/catalogue.hpp"
#include "store/engine/garbage.hpp"
#include "store/engine/walk.hpp"
#include "store/merge/counter.hpp"
#include "store/merge/merger.hpp"

namespace fawn::store {

/// The background work that reads or changes the set of files: sweeps, checkpoints, merges,
/// compaction and scrub. They take turns, a file or a checkpoint at a time, so none sees another's
/// half-done work.
class Maintenance {
public:
  Maintenance(Core& core, Appender& log, Settler& settler, Space& space, Ordered& ordered,
              Catalogue& catalogue, Throttle& throttle);

  /// Starts whatever has come due. Cheap enough to call after every write.
  void poke();
  /// Garbage may have appeared without a write.
  void reconsider();
  /// No write has come for a while, so a checkpoint costs little.
  void on_quiet();

  /// Writes of this many bytes are about to finish. False if they must wait for background work.
  bool allows(std::uint64_t bytes);
  bool is_busy() const;
  /// What the compaction that is under way may still append.
  std::uint64_t moving_bytes() const;
  std::uint64_t owed_bytes() const;

  Job<> compact_all();
  Job<> checkpoint();
  Job<std::vector<Entry>> scrub();
  Job<std::uint64_t> count(Arc arc, std::int64_t now_ms) { return counter_.count(arc, now_ms); }
  Job<> accept_loss();
  /// After Condition::begin_closing().
  Job<> close();

private:
  class Mover;
  class Scrubber;

  struct Plans {
    CompactionPlan compaction;
    std::optional<MergePlan> merge;
  };

  bool may_change_files() const;
  bool is_checkpoint_due() const;
  RoomToCompact room_to_compact() const { return {space_.room(), log_.housed_room()}; }
  MergeSetting merge_setting() const;
  Plans plan();
  void keep_index_budget(const MergeSetting& setting);
  void look_again_later();
  Job<> run_due_work();
  Job<> run_one();
  Job<> sweep_and_checkpoint();

  Job<> merge_at(Position position);
  Job<> merge_all();
  Job<> compact(CompactionPlan plan);
  Job<> compact_damaged(std::uint32_t number);

  Job<> mend_manifest();
  Job<> scrub_log(Scrubber& scrubber);
  Job<> scrub_runs(std::vector<Entry>& damaged);
  Job<> scrub_partition(Position position, std::vector<Entry>& damaged);

  Core& core_;
  Appender& log_;
  Settler& settler_;
  Space& space_;
  Ordered& ordered_;
  Catalogue& catalogue_;
  Throttle& throttle_;
  Turns turns_{core_};
  Merger merger_{core_, log_, settler_, ordered_, catalogue_, throttle_, turns_};
  Counter counter_{core_, log_, settler_, ordered_, throttle_, turns_};

  bool is_plan_stale_ = true;
  bool has_plans_ = false;
  bool has_doubts_ = false;  ///< Of the count of keys.
  bool is_checkpoint_cheap_ = false;
  bool was_full_ = false;
  bool has_timer_ = false;
  bool has_merged_last_ = false;
  bool has_warned_of_ram_ = false;
  std::uint64_t appended_when_planned_ = 0;
  std::uint64_t writes_when_planned_ = 0;
  /// The store is quiet while it has taken no more writes than this.
  std::uint64_t writes_when_quiet_ = UINT64_MAX;
  /// Compaction stops short of its own output until something else has made garbage. Padding could
  /// otherwise keep it going for ever.
  std::uint32_t last_eligible_ = 0;

  const Segment* moving_from_ = nullptr;
  /// What a compaction will move once it has room for its manifest.
  std::uint64_t postponed_bytes_ = 0;
  /// Damage that compaction moves out of the way of the scrubs that are running.
  std::vector<std::vector<Entry>*> scrubs_;
  Job<> job_;
  Lifetime lifetime_;
};

}  // namespace fawn::store
