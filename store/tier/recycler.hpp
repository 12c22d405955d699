#pragma once

#include "store/engine/lower_tier.hpp"
#include "store/tier/ledger.hpp"
#include "store/tier/recency.hpp"

namespace fawn::store {

/// Keeps flash and the index within their sizes. It has the oldest segment compacted, gives the
/// records that were read a second chance, and destages the others.
class Recycler final : public LowerTier {
public:
  Recycler(const Flash& flash, Ledger& ledger);

  Recency recency;

  /// Copies a cold record to flash, if there is room and its key has not been written since the
  /// view that it was read under, which is still held.
  void promote(const Write& record);

  /// Flash is nearly full, and so is the cold disk.
  bool is_full() const;
  /// How long writers have waited with no progress.
  Duration stalled_for() const;
  /// What is left of the room on the disk, if the flash size is to hold too.
  Room within_flash_size(Room room) const;

  Result<> admit(std::uint64_t bytes, bool has_puts) override;
  void before_append(const Record& record) override { ledger_.note(record); }
  bool lets_writes_finish() override;
  std::optional<CompactionPlan> plan() override;
  void begin(const Segment& victim) override;
  bool takes(const Record& record, Place place, Address address) override;
  void on_moved(RecordKind kind, Place from, Place to) override;
  Job<> after_slice() override { return ledger_.make_room(); }
  Job<> release(Segment& victim) override;

private:
  /// A record that leaves the index once the cold store has it.
  struct Leaving {
    Address address = 0;
    Position position = 0;
    std::uint32_t bytes = 0;
  };

  std::uint64_t share_of_flash(unsigned percent) const;
  std::uint64_t used_bytes() const;
  void measure_segments() const;
  std::uint64_t index_load() const;
  std::uint64_t load() const;
  bool is_due() const;
  SegmentPtr oldest_finished() const;
  bool holds_only_damage() const;
  bool is_clean(Place place) const;
  void mark_clean(Place place);

  Flash flash_;
  Core& core_ = flash_.core;
  Ledger& ledger_;

  /// By segment, the ascending offsets of records that the cold store has too.
  std::map<std::uint32_t, std::vector<std::uint32_t>> clean_;
  /// By segment, how many of its records are damaged. Those cannot leave flash, so writers do not
  /// wait for them to.
  std::map<std::uint32_t, std::uint64_t> damaged_;

  // As of when the segments last changed.
  mutable std::pair<std::size_t, std::uint32_t> measured_count_and_last_;
  mutable std::uint64_t summary_bytes_ = 0;
  mutable std::uint64_t largest_segment_bytes_ = 0;

  /// Writers wait above this load. A store that is opened too large comes down to its size
  /// gradually.
  std::uint64_t ceiling_ = 0;
  std::optional<Instant> waiting_since_;

  // Of the segment that is being compacted.
  bool is_destaging_ = false;
  std::uint64_t second_chance_bytes_ = 0;
  std::vector<Leaving> leaving_;
};

}  // namespace fawn::store
