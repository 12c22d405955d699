#pragma once

#include <deque>
#include <optional>
#include <vector>

#include "store/engine.hpp"
#include "store/engine/reserve.hpp"
#include "store/index/index.hpp"
#include "store/log/segment.hpp"
#include "store/merge/run_files.hpp"
#include "store/run/partitions.hpp"

namespace fawn::store {

class LowerTier;

/// A drop or a merge whose records are still in the index. Until they are swept out, reads pass
/// them over.
struct Drop {
  Arc arc;
  Place horizon = 0;
};

/// The state that the parts of an engine share. docs/store.md says how they fit together.
///
/// The index holds the current record of every key that the log has, and the *markers*: tombstones
/// that may hide a record of a run. It may also hold a record that has been replaced, but only
/// together with the later one that replaces it, or under a Drop.
class Core {
public:
  Core(Executor& executor, Disk& disk, EngineOptions options);

  Executor& executor;
  Disk& disk;
  const EngineOptions options;
  const Directory directory;
  std::uint64_t salt = 0;
  std::uint32_t alignment = 1;  ///< Of I/O on segments.

  SegmentTable segments;
  OpenFiles files;
  BufferPool buffers;
  Index index;
  Reserve reserve{*this};
  Partitions partitions;
  RunFiles runs{*this};
  std::vector<Drop> drops;
  Version floor = 0;
  Handover handover;
  Place handover_place = 0;
  Stamps stamps;
  std::string memo;
  std::uint32_t format = 1;          ///< As in the manifest on disk.
  Place kept_from = UINT64_MAX;      ///< See Engine::keep_log().
  bool owes_stamps = false;          ///< All of them must be logged before any other record.
  std::uint32_t stamps_segment = 0;  ///< Where that was last done.
  bool has_cold_tier = false;        ///< As in the manifest.
  LowerTier* lower_tier = nullptr;   ///< Null if the log is the whole store.

  std::optional<Error> failure;
  bool incomplete = false;
  bool is_closing = false;
  bool is_closed = false;
  bool is_disk_full = false;  ///< As Space last found it.
  /// Set by whoever meets a full disk, for Space to act on.
  bool met_full_disk = false;
  /// Likewise for Sealer.
  bool has_rebuilt_summary = false;
  /// A segment whose summary and log are both damaged, which only recovery can deal with.
  std::optional<std::uint32_t> condemned;
  EngineStats counters;
  std::uint64_t gets = 0;
  std::uint64_t checkpoint_bytes = 0;
  /// Roughly what replaying the log since the last checkpoint would cost, in records.
  std::uint64_t replay_cost = 0;
  std::vector<Finding> findings;

  void set_salt(std::uint64_t new_salt);
  std::uint64_t seed_at(Place place) const { return record_seed(salt, place); }
  FileHeader header_of(FileName name) const { return {name.kind, name.number, salt}; }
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
  bool is_dropped(Position position, Place place) const;
  /// Voids what lies in `arc` before a drop's horizon, in the runs too.
  void drop(Drop drop);

  /// Records leave the log for runs.
  bool merges() const { return format > 1 && !has_cold_tier; }
  /// Null if the partition has none, or if all its records are under the floor.
  const RunPtr& run_of(const Partition& partition) const;
  /// Whether a tombstone at this position must stay in the index.
  bool needs_marker(Position position) const;
  /// Keeps the partition's estimates up. `is_first` if the index had nothing for the position.
  void note_tail(const Head& head, Place place, bool is_first);

  /// Records that expired before this are gone.
  std::int64_t expiry_cutoff_ms() const;
  bool has_lapsed(Version version, std::int64_t expires_ms, std::int64_t cutoff_ms) const {
    return version < floor || (expires_ms != 0 && expires_ms <= cutoff_ms);
  }

  void fail(const Error& error);
  void inform(std::string_view line) const;
  void warn(std::string_view line) const;
  void note(Finding::Kind kind, FileName file, std::uint64_t offset = 0, std::uint64_t bytes = 0);

  /// Wakes everything that waits for changed(), then calls `on_change`, both from the executor.
  void notify();
  Wakeup changed();
  Task on_change;

private:
  std::vector<Task> waiters_;
  bool is_notified_ = false;
  Lifetime lifetime_;
};

}  // namespace fawn::store
