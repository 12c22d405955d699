#pragma once

#include <deque>

#include "store/engine/core.hpp"

namespace fawn::store {

/// No more segments than this have writes that are not synced. Recovery relies on it.
inline constexpr std::size_t unsynced_segments_max = 3;

/// Where recovery left the log. All of it is on stable storage.
struct LogEnd {
  SegmentPtr active;  ///< Null if the last segment is finished.
  FilePtr file;
  std::uint32_t next_number = 1;
  Place last_record = 0;
  /// The file's length, if it is zeros from the end of the log on, and is to be kept that long.
  std::uint32_t housed_bytes = 0;
};

/// The end of the log. A record has its place at once and is written with the others of its turn
/// of the loop; one sync covers all that was written during the last.
class Appender {
public:
  explicit Appender(Core& core) : core_(core) {}
  void resume(LogEnd end);

  /// The location's `bytes_max` is exact.
  Location append(const Record& record);
  /// Appends a record that holds every stamp.
  void restate_stamps();
  /// Finishes the active segment, if it holds anything.
  void roll();
  /// Starts a sync of everything appended, for synced() to show.
  void request_sync();
  /// Records in the log that it is synced, so that damage to its end is not taken for a tear.
  void mark_synced();

  /// Each of these waits for all that was appended before the call.
  Job<> flush();
  Job<> sync();

  Place end() const { return end_; }
  Place written() const { return written_; }
  Place synced() const { return synced_; }
  /// Where the last record on stable storage starts.
  Place last_synced_record() const { return last_synced_record_; }
  const Segment* active() const { return active_.get(); }
  /// The bytes from a place on that is not below written().
  std::string_view unwritten(Place place) const;

  std::uint64_t unwritten_bytes() const { return unwritten_bytes_; }
  std::uint64_t appended_bytes() const { return appended_bytes_; }
  /// A write has found the disk full and the reserve of no help, and is being tried again.
  bool is_blocked() const { return is_blocked_; }
  /// A piece has left the reserve, and housed_room() does not show it yet.
  bool is_housing() const { return is_housing_; }
  /// What the active segment's file still has room for, if that file was a piece of the reserve.
  std::uint64_t housed_room() const;
  /// The bytes that a segment which started now could have.
  std::uint32_t segment_limit() const;
  /// The most that a segment of about this size can pass its limit by: padding, a mark and its end.
  std::uint32_t closing_bytes(std::uint64_t segment_bytes) const;
  Duration stalled_for() const;

private:
  struct Buffer {
    enum class State : std::uint8_t { open, closed, writing, refused, written };
    SegmentPtr segment;
    std::shared_ptr<char> memory;
    std::uint32_t offset = 0;
    std::uint32_t size = 0;
    std::uint32_t capacity = 0;
    State state = State::open;
    bool ends_segment = false;
    bool is_continued = false;  ///< Its group goes on in the next, which a sync should wait for.
    bool is_repeated = false;   ///< It has been sent before, and later ones may have been written.
    Place last_record = 0;
    Instant since;

    Place place() const { return segment->place(offset); }
  };

  struct Output {
    std::uint32_t number = 0;
    FilePtr file;
    std::uint32_t allocated = 0;    ///< The file's length, where it was made longer ahead.
    std::uint32_t zeroed = 0;       ///< Up to here its blocks have been written once.
    std::uint32_t final_bytes = 0;  ///< Set once its last buffer is written.
    bool is_housed = false;         ///< In a piece of the reserve, which it keeps whole.
  };

  Location enter(const Record& record);
  void start_segment();
  bool is_full(std::uint32_t record_bytes) const;
  Location emit(const Record& record);
  Buffer* open_buffer();
  void start_buffer(std::size_t record_room);
  char* extend(Buffer& buffer, std::size_t bytes);
  void close_buffer();
  bool may_go_on_filling() const;
  void send_when_idle();

  void advance();
  Job<> issue_writes();
  Output& output_of(const Segment& segment);
  Job<> open_output(Segment& segment);
  Job<> make_room();
  Job<> house(const SegmentPtr& segment, std::uint32_t written_bytes);
  Job<> wait_for_room(std::uint64_t bytes);
  std::uint32_t limit_within(std::uint64_t file_bytes) const;
  void fit_active_to(std::uint64_t file_bytes);
  void stretch_active_to_piece();
  Job<> allocate(File& file, std::uint64_t bytes);
  Job<FilePtr> create_file(std::uint32_t number);
  Job<> prepare_blocks(Output& output, const Buffer& buffer);
  void write(Buffer& buffer, const FilePtr& file);
  void on_written(Buffer& buffer, const Result<>& result);
  bool needs_sync() const;
  Job<> run_syncs();
  Job<> fail_on_error(Job<> job);

  Core& core_;
  SegmentPtr active_;
  std::uint32_t next_number_ = 1;
  std::uint32_t limit_ = 0;  ///< Of the active segment's bytes.
  bool is_fitted_ = false;   ///< The limit is the length of the active segment's file.

  std::uint32_t last_segment_bytes_ = 0;
  std::uint32_t spare_bytes_ = 0;  ///< Allocated in the next segment's file.

  std::deque<Buffer> buffers_;
  std::size_t issued_ = 0;  ///< Buffers at the front that have gone to the disk.
  std::size_t group_bytes_ = 0;
  bool is_sending_ = false;
  std::vector<Output> outputs_;

  // synced_ <= written_. Marks lie beyond end_, so that nothing waits for them.
  Place end_ = 0;
  Place written_ = 0;
  Place synced_ = 0;
  Place sync_wanted_ = 0;
  Place written_groups_ = 0;  ///< written_, at the end of a group.
  Place last_record_ = 0;
  Place last_written_record_ = 0;
  Place last_synced_record_ = 0;
  Place last_marked_record_ = 0;

  std::uint64_t unwritten_bytes_ = 0;
  std::uint64_t appended_bytes_ = 0;
  bool has_refused_buffer_ = false;  ///< For want of space.
  bool is_blocked_ = false;
  bool is_housing_ = false;
  Instant waited_for_room_until_;
  bool can_allocate_ = true;
  Instant sync_started_;

  Job<FilePtr> spare_;  ///< The next segment's file, made ahead of need.
  Job<> issuing_;
  Job<> syncing_;
  Lifetime lifetime_;
};

}  // namespace fawn::store
