#pragma once

#include <map>

#include "store/tier/flash.hpp"
#include "store/tier/opening.hpp"
#include "store/tier/removals.hpp"

namespace fawn::store {

/// The cold store, and the changes that are owed to it.
///
/// Every write removes its key from the cold store. Until a batch has done that, the removal is
/// held here and hides the record. So a cold record that is not hidden is its key's current one,
/// and nothing that happens to a record on flash can uncover an older value. A batch goes only
/// after the log is synced, and notes how far the log had got: the rest is replayed after a crash.
class Ledger {
public:
  /// While one is held, the cold store changes in no way that hides() does not account for.
  struct View {
    Removals::Serial serial = 0;
    std::shared_ptr<void> pin;
  };

  Ledger(const Flash& flash, ColdTier tier);
  /// Recovers the removals that a crash interrupted.
  Job<> start();
  /// After the log is closed.
  Job<> close();

  // Reading.
  View view() const { return {serial_, readers_}; }
  bool has_records() const { return tier_.state.has_records; }
  bool hides(Position position, std::string_view key, std::optional<Version> version,
             Removals::Serial as_of = Removals::now) const;
  bool may_hold(Position position, std::string_view key, const View& view) const;
  /// Leaves out the records that were hidden at the time of `as_of`, or else by the end.
  Job<ColdPage> scan(std::vector<Arc> arcs, std::size_t bytes_limit,
                     std::optional<View> as_of = {});
  /// What to answer after a scan with gaps. A store that is open for inspection goes on.
  Result<> outcome_of_gaps() const;
  ColdStore& store() const { return *tier_.store; }
  std::size_t page_bytes() const { return 8 * core_.slice_bytes(); }

  // Writing.
  /// A write or a drop. Its key must be sound or empty.
  void note(const Record& record);
  /// Call as the log grows: what a crash replays stays a few segments long.
  void bound_replay();
  /// Removes a record from the cold store, for which no write need be in the log.
  void remove(const Record& record);
  void destage(const Record& record);
  /// Writers should wait for the cold store.
  bool is_behind() const { return open_.removals.bytes() > 4 * batch_bytes(); }
  /// Waits while a whole batch is queued behind another.
  Job<> make_room();
  /// Waits until all that is owed now is durable in the cold store.
  Job<> flush();
  /// Waits until the log before `place` is needed no more.
  Job<> settle_before(Place place);

  Tally& tally() { return tier_.state.tally; }
  const Tally& tally() const { return tier_.state.tally; }
  void on_floor(Version floor);
  /// Has `on_doubt` called when the tally has new doubts.
  Task on_doubt;

  const Binding& binding() const { return tier_.binding; }
  Job<> accept_loss();
  /// The cold disk has room for removals at most.
  bool is_full() const { return is_full_; }
  /// Decides is_full() again, for the segment that is now the oldest.
  void review_space();
  bool is_busy() const { return writing_.is_running() || !open_.removals.empty(); }

private:
  struct Changes {
    Removals removals;
    std::multimap<Position, ColdRecord> puts;
    std::uint64_t put_bytes = 0;
  };
  /// The views that were taken between two points. The last of them ends it.
  struct Readers {
    ~Readers() {
      if (on_end) {
        on_end();
      }
    }
    Task on_end;
  };
  class Replay;

  std::uint64_t batch_bytes() const;
  bool is_destaging(Position position) const;
  void add_uncertainty();
  void doubt(Arc arc);

  void request_batch();
  void request_batch_soon();
  Job<> write_batches();
  Job<> write_batch();
  Job<> wait_for_readers();
  Job<> add_removals(ColdBatch& batch);
  Job<> apply();
  Job<> measure_space();
  Job<> watch_space();
  Job<> save_binding();
  Job<> condemn(Error error);

  Flash flash_;
  Core& core_ = flash_.core;
  ColdTier tier_;

  Changes open_;
  /// Of the batch that is being written.
  Removals sealed_;
  std::shared_ptr<ColdBatch> batch_;
  Removals::Serial serial_ = 0;
  std::shared_ptr<Readers> readers_;

  std::uint64_t batches_wanted_ = 0;
  std::uint64_t batches_written_ = tier_.state.batches;
  Place settled_ = tier_.state.applied;
  std::uint64_t free_bytes_ = UINT64_MAX;  ///< On the cold disk, when it was last measured.
  bool is_started_ = false;
  bool is_posted_ = false;
  bool has_timer_ = false;
  bool is_saving_ = false;
  bool is_full_ = false;
  bool is_blocked_ = false;  ///< A batch has found the disk full, and is being tried again.
  /// Since the cold store was last compacted for want of space; perhaps before this opening.
  bool has_erased_ = true;
  bool has_written_ = true;         ///< Likewise, any batch.
  bool is_nearly_blocked_ = false;  ///< Half of the room that is kept free has gone.
  std::optional<Error> failure_;
  Job<> writing_;
  Job<> watching_;
  Lifetime lifetime_;
};

}  // namespace fawn::store
