#pragma once

#include <vector>

#include "store/engine/appender.hpp"

/// Reading, writing and rebuilding the summaries of an engine's segments.
namespace fawn::store {

/// A place in a segment where something is wrong.
struct Flaw {
  enum class Kind : std::uint8_t { damaged_record, short_filler, garbage, zeros };
  Kind kind = Kind::garbage;
  std::uint32_t offset = 0;
  std::uint32_t bytes = 0;
  bool looks_torn = false;

  /// Whatever was there is unknown.
  bool is_gap() const { return kind >= Kind::garbage; }
};

/// What reading a whole segment shows.
struct Survey {
  std::shared_ptr<SummaryRuns> runs;
  std::uint32_t last_offset = 0;  ///< Of an entry in `runs`.
  std::vector<Flaw> flaws;        ///< In log order.
  Place confirmed = 0;            ///< By the latest mark.
  std::uint32_t end = 0;
  bool is_finished = false;  ///< It has its `end` record.

  /// Leaves out the records from `offset` on.
  void cut(std::uint32_t offset, BufferPool& pool);
};

Job<Survey> survey_segment(Core& core, SegmentPtr segment);

/// Reads a segment's summary within an arc, a slice at a time. The entries of any one position come
/// in log order. A damaged summary is rebuilt from the log on the way.
class SummaryCursor {
public:
  SummaryCursor(Core& core, SegmentPtr segment, Arc arc = {})
      : core_(core), segment_(std::move(segment)), arc_(arc), runs_(segment_->runs) {}

  /// For work that has the store to itself: faster, with longer steps.
  void read_ahead() { reads_ahead_ = true; }
  bool is_done() const { return done_; }
  /// Replaces entries().
  Job<> advance();
  const std::vector<SummaryEntry>& entries() const { return entries_; }

private:
  void take_from_runs();
  Job<> take_from_file();
  Job<> load_footer(FilePtr file);
  Job<> rebuild();

  Core& core_;
  SegmentPtr segment_;
  Arc arc_;
  std::shared_ptr<const SummaryRuns> runs_;
  std::size_t next_ = 0;  ///< A run or a block.
  std::optional<SummaryEntry> last_from_file_;
  Chunk held_;  ///< Of the file, read ahead.
  std::uint64_t held_offset_ = 0;
  std::vector<SummaryEntry> entries_;
  bool reads_ahead_ = false;
  bool done_ = false;
};

/// What the summary says of a record whose head cannot be read, if it is at this position.
Job<std::optional<Record>> stand_in_for(Core& core, SegmentPtr segment, std::uint32_t offset,
                                        Position position);

/// Moves a finished segment's summary from RAM to its file.
Job<> seal_segment(Core& core, SegmentPtr segment);

/// Seals segments as they reach stable storage: a summary file vouches that its segment has.
class Sealer {
public:
  Sealer(Core& core, const Appender& log) : core_(core), log_(log) {}

  /// Call when the log has moved on.
  void poke();
  /// Looks at every segment again, for a summary that was rebuilt or could not be written.
  void look_again() { next_ = 0; }
  bool is_busy() const { return job_.is_running(); }
  /// Writers should wait, or summaries will pile up in RAM.
  bool is_behind() const { return is_busy() && segment_of(log_.synced()) > next_ + 2; }

private:
  SegmentPtr find_work();
  Job<> run();

  Core& core_;
  const Appender& log_;
  std::uint32_t next_ = 0;
  Job<> job_;
};

}  // namespace fawn::store
