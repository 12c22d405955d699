#include "store/engine/summaries.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "store/check.hpp"
#include "store/engine/log_reader.hpp"
#include "store/log/file_writer.hpp"

namespace fawn::store {
namespace {

constexpr std::size_t cursor_entries = 1024;
constexpr std::size_t cursor_blocks = 8;

Error bad_summary() {
  return {ErrorCode::damaged, "damaged summary"};
}

void survey_record(const Scanned& scanned, Place place, Survey& survey) {
  const Head& head = scanned.record.head;
  const bool is_sound = scanned.is_sound();
  if (const bool looks_torn = scanned.looks_torn(); looks_torn || !is_sound) {
    survey.flaws.push_back({is_sound ? Flaw::Kind::short_filler : Flaw::Kind::damaged_record,
                            scanned.offset, head.record_bytes(), looks_torn});
  }
  if (head.kind == RecordKind::mark) {
    survey.confirmed = std::max(survey.confirmed, head.attributes.tag);
  } else if (!is_framing(head.kind)) {
    survey.runs->add(SummaryEntry::of(head, place));
    survey.last_offset = scanned.offset;
  }
}

}  // namespace

void Survey::cut(std::uint32_t offset, BufferPool& pool) {
  end = offset;
  is_finished = false;
  if (last_offset < offset) {
    return;
  }
  const auto all = std::exchange(runs, std::make_shared<SummaryRuns>(&pool));
  last_offset = 0;
  for (std::size_t run = 0; run < all->run_count(); ++run) {
    std::vector<SummaryEntry> entries;
    all->collect(run, {}, entries);
    std::erase_if(entries, [&](const SummaryEntry& entry) { return entry.offset >= offset; });
    std::sort(entries.begin(), entries.end(),
              [](const auto& left, const auto& right) { return left.offset < right.offset; });
    for (const SummaryEntry& entry : entries) {
      runs->add(entry);
      last_offset = entry.offset;
    }
  }
}

Job<Survey> survey_segment(Core& core, SegmentPtr segment) {
  FAWN_LET(file, co_await core.files.open(segment, FileKind::segment));
  Survey survey{std::make_shared<SummaryRuns>(&core.buffers)};
  Scanner scanner(log_reader(core, *file, segment->number),
                  SegmentParser(core.layout.salt(), segment->number), segment->bytes,
                  2 * core.slice_bytes());
  while (!scanner.is_done()) {
    FAWN_TRY(co_await scanner.advance());
    for (const Scanned& scanned : scanner.records()) {
      survey_record(scanned, segment->place(scanned.offset), survey);
    }
  }
  for (const Gap& gap : scanner.parser().gaps()) {
    survey.flaws.push_back({gap.is_zeros ? Flaw::Kind::zeros : Flaw::Kind::garbage, gap.from,
                            gap.to - gap.from, gap.looks_torn});
  }
  std::sort(survey.flaws.begin(), survey.flaws.end(),
            [](const Flaw& left, const Flaw& right) { return left.offset < right.offset; });
  survey.end = static_cast<std::uint32_t>(align_up(scanner.parser().offset(), record_alignment));
  survey.is_finished = scanner.parser().met_end_record();
  co_return survey;
}

Job<> SummaryCursor::advance() {
  entries_.clear();
  if (!runs_) {
    const Result<> taken = co_await take_from_file();
    if (taken) {
      co_return {};
    }
    entries_.clear();
    FAWN_TRY(co_await rebuild());
    next_ = 0;
  }
  take_from_runs();
  co_return {};
}

void SummaryCursor::take_from_runs() {
  for (; next_ < runs_->run_count() && entries_.size() < cursor_entries; ++next_) {
    runs_->collect(next_, arc_, entries_);
  }
  if (last_from_file_) {
    std::erase_if(entries_, [&](const SummaryEntry& entry) { return !(*last_from_file_ < entry); });
  }
  done_ = next_ == runs_->run_count();
}

Job<> SummaryCursor::take_from_file() {
  FAWN_LET(file, co_await core_.files.open(segment_, FileKind::summary));
  if (!segment_->footer) {
    FAWN_TRY(co_await load_footer(*file));
  }
  const std::shared_ptr<const SummaryFooter> footer = segment_->footer;
  const auto blocks_where = [&](auto starts_early) {
    return static_cast<std::size_t>(
        std::partition_point(footer->begin(), footer->end() - 1, starts_early) - footer->begin());
  };
  const std::size_t before = blocks_where([&](const Fence& at) { return at.first < arc_.first; });
  const std::size_t end = blocks_where([&](const Fence& at) { return at.first <= arc_.last; });
  const std::size_t first = std::max(next_, std::max<std::size_t>(before, 1) - 1);
  next_ = std::min(first + cursor_blocks, end);
  if (first < next_) {
    const std::uint32_t offset = (*footer)[first].offset;
    const std::size_t bytes = (*footer)[next_].offset - offset;
    if (offset < held_offset_ || offset + bytes > held_offset_ + held_.bytes.size()) {
      const std::size_t blocks_a_read = reads_ahead_ ? 16 * cursor_blocks : cursor_blocks;
      const std::size_t wanted = (*footer)[std::min(first + blocks_a_read, end)].offset - offset;
      FAWN_LET(chunk, co_await read_range(*file, offset, wanted, &core_.buffers));
      held_ = std::move(*chunk);
      held_offset_ = offset;
    }
    const std::string_view blocks = held_.bytes.substr(offset - held_offset_, bytes);
    const std::uint64_t seed = summary_seed(core_.layout.salt(), segment_->number);
    if (blocks.size() != bytes || !decode_summary_blocks(blocks, seed, arc_, entries_)) {
      co_return bad_summary();
    }
  }
  if (!entries_.empty()) {
    last_from_file_ = entries_.back();
  }
  done_ = next_ == end;
  co_return {};
}

Job<> SummaryCursor::load_footer(FilePtr file) {
  const std::uint64_t size = file->opened_bytes();
  if (size < FileHeader::bytes + summary_trailer_bytes) {
    co_return bad_summary();
  }
  FAWN_LET(trailer, co_await read_range(file, size - summary_trailer_bytes, summary_trailer_bytes));
  const auto offset = Decoder(trailer->bytes).fixed<std::uint32_t>();
  if (offset >= size) {
    co_return bad_summary();
  }
  FAWN_LET(chunk, co_await read_range(file, offset, size - offset));
  std::optional<SummaryFooter> footer = decode_summary_footer(
      chunk->bytes, offset, summary_seed(core_.layout.salt(), segment_->number));
  if (!footer) {
    co_return bad_summary();
  }
  segment_->footer = std::make_shared<const SummaryFooter>(std::move(*footer));
  co_return {};
}

Job<> SummaryCursor::rebuild() {
  if (segment_->runs) {
    runs_ = segment_->runs;
    co_return {};
  }
  const FileName summary{FileKind::summary, segment_->number};
  const FileName log{FileKind::segment, segment_->number};
  core_.condition.note(Finding::Kind::rebuildable, summary);
  FAWN_LET(survey, co_await survey_segment(core_, segment_));
  const bool has_gap = std::any_of(survey->flaws.begin(), survey->flaws.end(),
                                   [](const Flaw& flaw) { return flaw.is_gap(); });
  if (has_gap || !survey->is_finished) {
    core_.condition.note(Finding::Kind::lost_records, log);
    if (!core_.options.read_only || !core_.options.salvage) {
      const Error error{ErrorCode::damaged, fmt::format("{} and its summary are both damaged",
                                                        core_.directory.path_of(log))};
      core_.condition.condemn(segment_->number, error);
      co_return error;
    }
    core_.condition.set_incomplete(true);
  }
  runs_ = survey->runs;
  segment_->runs = segment_->runs ? segment_->runs : survey->runs;
  core_.condition.note_rebuilt_summary();
  core_.notify();
  co_return {};
}

Job<std::optional<Record>> stand_in_for(Core& core, SegmentPtr segment, std::uint32_t offset,
                                        Position position) {
  std::optional<Record> stand_in;
  SummaryCursor cursor(core, std::move(segment), {position, position});
  while (!cursor.is_done()) {
    FAWN_TRY(co_await cursor.advance());
    for (const SummaryEntry& entry : cursor.entries()) {
      if (entry.offset == offset) {
        stand_in = {entry.head()};
        stand_in->head.value_bytes = entry.record_bytes - 1;  // So that record_bytes() is right.
      }
    }
  }
  co_return stand_in;
}

Job<> seal_segment(Core& core, SegmentPtr segment) {
  const FileName name{FileKind::summary, segment->number};
  const std::shared_ptr<const SummaryRuns> runs = segment->runs;
  FAWN_CHECK(runs && !core.options.read_only);
  FAWN_LET(file, co_await core.directory.create(name));
  SummaryEncoder encoder(*runs, core.layout.header_of(name));
  FileWriter out(core.executor, core.buffers, *file, core.slice_bytes());
  for (std::string slice; !encoder.is_done(); slice.clear()) {
    if (out.is_full()) {
      FAWN_TRY(co_await out.flush());
    }
    encoder.append_slice(slice);
    out.append(slice);
  }
  FAWN_TRY(co_await out.finish());
  FAWN_TRY(co_await call(&File::sync, **file));
  core.files.close(*segment, FileKind::summary);
  segment->footer = nullptr;
  segment->runs = nullptr;
  core.counters.written_bytes += out.bytes();
  segment->summary_bytes = static_cast<std::uint32_t>(out.bytes());
  co_return {};
}

void Sealer::poke() {
  if (core_.condition.take_rebuilt_summary()) {
    look_again();
  }
  if (!job_.is_running() && find_work()) {
    job_ = run();
  }
}

SegmentPtr Sealer::find_work() {
  if (core_.condition.failure() || core_.options.read_only) {
    return nullptr;
  }
  for (SegmentPtr segment = core_.segments.from(next_);
       segment && segment.get() != log_.active() && log_.synced() >= segment->place(segment->bytes);
       segment = core_.segments.from(next_)) {
    if (segment->runs) {
      return segment;
    }
    next_ = segment->number + 1;
  }
  return nullptr;
}

Job<> Sealer::run() {
  while (const SegmentPtr segment = find_work()) {
    next_ = segment->number + 1;
    // A summary that cannot be written stays in RAM until look_again().
    const Result<> sealed = co_await seal_segment(core_, segment);
    if (!sealed && sealed.error().code == ErrorCode::no_space) {
      core_.condition.meet_full_disk();
      (void)co_await core_.directory.remove({FileKind::summary, segment->number});
    }
    core_.notify();
  }
  co_return {};
}

}  // namespace fawn::store
