#pragma once

#include <deque>
#include <map>
#include <memory>
#include <queue>
#include <vector>

#include "store/log/directory.hpp"
#include "store/log/summary.hpp"

namespace fawn::store {

/// What a segment was filled with, which lets compaction judge it unread.
struct SegmentContents {
  std::uint64_t item_bytes = 0;
  std::uint64_t tombstone_bytes = 0;
  Place horizon_max = 0;
  Version version_max = 0;
  std::uint64_t expiring_bytes = 0;
  std::int64_t expires_min_ms = 0;
  std::int64_t expires_max_ms = 0;

  void add(const SummaryEntry& entry);
};

/// A segment's files are removed only when nothing else holds it.
struct Segment : std::enable_shared_from_this<Segment> {
  std::uint32_t number = 0;
  std::uint32_t bytes = 0;  ///< Written or about to be.
  /// Past its end, in a file that came from the reserve. Only compaction wins them back.
  std::uint32_t unused_bytes = 0;
  std::uint32_t summary_bytes = 0;
  /// Of its records in the index. The bytes are an estimate after loading a checkpoint.
  std::uint32_t live_records = 0;
  std::uint64_t live_bytes = 0;
  SegmentContents contents;
  bool is_retired = false;
  /// Compaction leaves it alone until then, after failing on it.
  Instant shunned_until;

  /// The summary, until its file is written.
  std::shared_ptr<SummaryRuns> runs;
  std::shared_ptr<const SummaryFooter> footer;  ///< Read on first use.
  FilePtr log_file;
  FilePtr summary_file;
  std::vector<std::uint32_t> windows;  ///< By size class, then by base.

  Place place(std::uint32_t offset) const { return place_at(number, offset); }
};
using SegmentPtr = std::shared_ptr<Segment>;

/// How the index names a record: the number of a window, above a slot in it.
using Address = std::uint64_t;
inline constexpr unsigned slot_bits = 15;

/// The records of one size class in one stretch of a segment. Windows are numbered from the lowest
/// free number, so addresses are only as wide as the store is large; and they know how much to
/// read, so the index holds no lengths.
struct Window {
  Segment* segment = nullptr;
  std::uint32_t base = 0;
  std::uint32_t record_bytes_max = 0;
  std::uint64_t bytes = 0;
  std::uint32_t records = 0;
  std::uint8_t size_class = 0;
};

struct Location {
  Segment* segment = nullptr;
  std::uint32_t offset = 0;
  std::uint32_t bytes_max = 0;  ///< Reading this much gets the whole record.

  Place place() const { return segment->place(offset); }
};

/// The segments of a log, and the addresses of their records.
class SegmentTable {
public:
  const std::map<std::uint32_t, SegmentPtr>& all() const { return segments_; }
  /// The first with this number or a later one.
  SegmentPtr from(std::uint32_t number) const;
  SegmentPtr add(std::uint32_t number);
  /// No address of the segment may be in use.
  void retire(Segment& segment);

  /// The same record is always given the same address.
  Address assign(Segment& segment, std::uint32_t offset, std::uint32_t record_bytes);
  Location locate(Address address) const {
    const Window& window = windows_[address >> slot_bits];
    const auto slot = static_cast<std::uint32_t>(address & ((1 << slot_bits) - 1));
    return {window.segment, window.base + (slot << alignment_bits_of(window.size_class)),
            window.record_bytes_max};
  }

  const std::deque<Window>& windows() const { return windows_; }
  /// For a checkpoint, in the order of Segment::windows. False if it does not fit there.
  bool restore_window(std::uint32_t number, const Window& window);
  void finish_restoring();
  /// Forgets every address.
  void clear_windows();

private:
  std::uint32_t new_window(const Window& window);

  std::map<std::uint32_t, SegmentPtr> segments_;
  std::deque<Window> windows_;
  std::priority_queue<std::uint32_t, std::vector<std::uint32_t>, std::greater<>> free_windows_;
  std::uint32_t last_window_ = 0;
};

struct Run;

/// Opens segments, summaries and runs for reading, and keeps a bounded number of them open.
class OpenFiles {
public:
  OpenFiles(const Directory& directory, const EngineOptions& options)
      : directory_(directory), limit_(options.open_files_max), direct_(options.direct_reads) {}

  Job<FilePtr> open(SegmentPtr segment, FileKind kind);
  /// Takes in a file that is open already.
  void keep(Segment& segment, FileKind kind, FilePtr file);
  void close(Segment& segment, FileKind kind);

  /// The run must be closed before it is destroyed.
  Job<FilePtr> open(std::shared_ptr<Run> run);
  void close(Run& run);

private:
  struct Held {
    FilePtr* file;
    FileKind kind;
  };

  void hold(FilePtr& slot, FileKind kind, FilePtr file);
  void release(FilePtr& slot);

  const Directory& directory_;
  std::size_t limit_;
  bool direct_;
  std::deque<Held> held_;
};

}  // namespace fawn::store
