#pragma once

#include <optional>
#include <vector>

#include "store/engine.hpp"
#include "store/engine/annals.hpp"
#include "store/engine/condition.hpp"
#include "store/engine/horizons.hpp"
#include "store/engine/reserve.hpp"
#include "store/index/index.hpp"
#include "store/log/segment.hpp"
#include "store/merge/run_files.hpp"

namespace fawn::store {

class LowerTier;

struct Counters : EngineStats {
  std::uint64_t gets = 0;
  std::uint64_t checkpoint_bytes = 0;  ///< Of the file.
  /// Roughly what replaying the log since the last checkpoint would cost, in records.
  std::uint64_t replay_cost = 0;
};

/// Holds the parts that an engine's jobs work on. Each part owns its state, and this keeps the
/// index in step with the segments. docs/store.md says how they fit together.
///
/// The index holds the current record of every key that the log has, and the *markers*: tombstones
/// that may hide a record of a run. It may also hold a record that has been replaced, but only
/// together with the later one that replaces it, or under a Drop.
class Core {
  EngineOptions own_options_;

public:
  Core(Executor& executor, Disk& disk, EngineOptions options);

  Executor& executor;
  Disk& disk;
  const EngineOptions& options = own_options_;
  const Directory directory;

  Layout layout;
  Condition condition{[this] { notify(); }};
  Annals annals;
  Counters counters;

  SegmentTable segments;
  Index index;
  Partitions partitions;
  Horizons horizons{executor, options, layout, partitions};

  OpenFiles files;
  BufferPool buffers;
  Reserve reserve{*this};
  RunFiles runs{*this};

  /// Once, before the index is used.
  void adopt(const Manifest& manifest);
  /// Null if there is no cold tier, or it has yet to start.
  LowerTier* lower_tier() const { return lower_tier_; }
  void set_lower_tier(LowerTier& tier) { lower_tier_ = &tier; }

  void set_budgets(std::uint64_t flash_bytes, std::uint64_t index_bytes);

  std::uint32_t write_alignment() const;
  /// The size of buffers and of slices of background work.
  std::size_t slice_bytes() const;

  void admit(Segment& segment, std::uint32_t offset, Position position, std::uint32_t record_bytes);
  /// Does nothing if the record has left the index already.
  void evict(Segment& segment, Address address, Position position, std::uint32_t record_bytes);
  /// Empty if the record is not in the index.
  std::optional<Address> address_of(const Segment& segment, std::uint32_t offset,
                                    Position position) const;
  bool has_candidates(Position position, Place from = 0) const;
  /// Keeps the partition's estimates up. `is_first` if the index had nothing for the position.
  void note_tail(const Head& head, Place place, bool is_first);

  void inform(std::string_view line) const;
  void warn(std::string_view line) const;

  /// Wakes everything that waits for changed(), then calls the listener, both from the executor.
  void notify();
  Wakeup changed();
  void set_listener(Task listener) { listener_ = std::move(listener); }

private:
  LowerTier* lower_tier_ = nullptr;
  Task listener_;
  std::vector<Task> waiters_;
  bool is_notified_ = false;
  Lifetime lifetime_;
};

}  // namespace fawn::store
