#include "store/engine/recovery.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "store/check.hpp"
#include "store/engine/arcs.hpp"
#include "store/engine/checkpoint.hpp"
#include "store/engine/inventory.hpp"
#include "store/engine/log_reader.hpp"
#include "store/engine/progress.hpp"
#include "store/engine/stamp_log.hpp"
#include "store/engine/summaries.hpp"
#include "store/merge/loading.hpp"

namespace fawn::store {
namespace {

/// A segment that had to be read, and what must be done to its file.
struct Mending {
  SegmentPtr segment;
  Survey survey;
  std::vector<Flaw> losses;
  bool lacks_end = false;  ///< It was finished, and its end is gone.
  bool is_cut = false;     ///< The log ends here, at survey.end.
};

class Recovery {
public:
  Recovery(Core& core, Appender& log, Settler& settler, Inventory inventory)
      : core_(core), log_(log), settler_(settler), inventory_(std::move(inventory)) {}

  Job<std::shared_ptr<void>> run(const std::set<std::uint32_t>& distrusted) {
    core_.condition.set_incomplete(inventory_.manifest.incomplete);
    for (const FileName& name : inventory_.missing) {
      FAWN_TRY(note_loss(name, "is missing"));
    }
    FAWN_LET(lost_runs, co_await load_runs(core_, inventory_));
    for (const FileName& name : *lost_runs) {
      FAWN_TRY(note_loss(name, "is missing or damaged"));
    }
    for (const auto& [number, bytes] : inventory_.segments) {
      const SegmentPtr segment = core_.segments.add(number);
      segment->bytes = static_cast<std::uint32_t>(std::min<std::uint64_t>(bytes, INT32_MAX));
      if (inventory_.summaries.contains(number)) {
        segment->summary_bytes = static_cast<std::uint32_t>(inventory_.summaries[number]);
      }
    }
    FAWN_TRY(co_await examine(distrusted));
    if (!core_.options.read_only) {
      FAWN_TRY(co_await mend());
    }
    for (const auto& entry : core_.segments.all()) {
      core_.counters.log_bytes += entry.second->bytes;
    }
    FAWN_CHECK(!log_end_.active || log_end_.active == core_.segments.all().rbegin()->second);
    log_.resume(log_end_);
    FAWN_TRY(co_await fit_cuts_to_log());
    // Before the index, since settling it may append.
    if (core_.options.stamped) {
      FAWN_TRY(co_await load_stamps(core_, log_.end()));
    }
    FAWN_TRY(co_await fill_index());
    FAWN_TRY(co_await load_filters(core_));
    co_return std::move(inventory_.lock);
  }

private:
  Result<> note_loss(FileName name, std::string_view what, Flaw where = {}) {
    if (!core_.options.salvage) {
      return Error{ErrorCode::damaged, fmt::format("{} {}; run `fawn store repair`",
                                                   core_.directory.path_of(name), what)};
    }
    core_.condition.note(Finding::Kind::lost_records, name, where.offset, where.bytes);
    core_.condition.set_incomplete(true);
    has_new_loss_ = true;
    return {};
  }

  /// Reads the segments that have no summary. Changes no file, so that a refusal loses nothing.
  Job<> examine(const std::set<std::uint32_t>& distrusted) {
    const auto& all = core_.segments.all();
    // The tail is what may not have been synced: the writer's last few, and its spare file.
    auto tail = all.end();
    for (std::size_t count = 0; count <= unsynced_segments_max && tail != all.begin() &&
                                !inventory_.summaries.contains(std::prev(tail)->first);
         ++count) {
      --tail;
    }
    confirmed_ = std::max(inventory_.manifest.confirmed,
                          place_at(tail == all.end() ? next_number() : tail->first, 0));
    const auto must_be_read = [&](const auto& entry) {
      return !inventory_.summaries.contains(entry.first) || distrusted.contains(entry.first);
    };
    Progress progress(core_, "reading the log", std::ranges::count_if(all, must_be_read));
    for (const auto& entry : all) {
      if (must_be_read(entry)) {
        FAWN_LET(survey, co_await survey_segment(core_, entry.second));
        progress.count_segment();
        confirmed_ = std::max(confirmed_, survey->confirmed);
        mendings_.push_back({entry.second, std::move(*survey)});
        if (entry.second->place(UINT32_MAX) < confirmed_) {
          FAWN_TRY(co_await settle_early(mendings_.back()));
        }
      }
    }
    for (auto each = mendings_.begin(); each != mendings_.end(); ++each) {
      FAWN_TRY(judge(*each));
      if (each->is_cut) {
        abandon_after(*each->segment);
        mendings_.erase(each + 1, mendings_.end());
        break;
      }
    }
    log_end_.next_number = next_number();
    if (!all.empty()) {
      log_end_.last_record = std::max(log_end_.last_record, all.rbegin()->second->place(0));
    }
    if (!has_new_loss_) {
      log_end_.last_record = std::max(log_end_.last_record, inventory_.manifest.confirmed);
    } else {
      log_end_.next_number = segment_of(log_end_.last_record) + 1;
    }
    co_return {};
  }

  /// Seals an old segment that is whole at once, so that a log with no summaries fits in RAM.
  Job<> settle_early(Mending& mending) {
    if (core_.options.read_only || !mending.survey.flaws.empty() || !mending.survey.is_finished) {
      co_return {};
    }
    FAWN_TRY(judge(mending));
    const SegmentPtr segment = mending.segment;
    mendings_.pop_back();
    (void)co_await seal_segment(core_, segment);  // If it fails, the summary stays in RAM.
    co_return {};
  }

  std::uint32_t next_number() const {
    const auto& all = core_.segments.all();
    return std::max(all.empty() ? 0 : all.rbegin()->first,
                    segment_of(inventory_.manifest.confirmed)) +
           1;
  }

  /// The manifest's place is the start of a synced record. A store that stands alone may drop that
  /// one as a tear. A replica must not, since others would take its word that the key is gone.
  bool may_be_unsynced(Place place) const {
    return place >= confirmed_ && (place != inventory_.manifest.confirmed ||
                                   offset_of(place) < FileHeader::bytes || !core_.options.stamped);
  }

  /// The log ends at the first flaw that a crash explains. Any other flaw is damage.
  Result<> judge(Mending& mending) {
    Segment& segment = *mending.segment;
    Survey& survey = mending.survey;
    const FileName name{FileKind::segment, segment.number};
    for (const Flaw& flaw : survey.flaws) {
      if (flaw.looks_torn && may_be_unsynced(segment.place(flaw.offset))) {
        if (flaw.kind != Flaw::Kind::zeros || &flaw != &survey.flaws.back() ||
            flaw.offset + flaw.bytes < survey.end) {
          core_.condition.note(Finding::Kind::torn_tail, name, flaw.offset,
                               segment.bytes - flaw.offset);
        }
        torn_at_ = segment.place(flaw.offset);
        survey.cut(flaw.offset, core_.buffers);
        break;
      }
      if (flaw.is_gap()) {
        if (Result<> noted =
                note_loss(name, fmt::format("is damaged at byte {}", flaw.offset), flaw);
            !noted) {
          return noted;
        }
        mending.losses.push_back(flaw);
      } else if (flaw.kind == Flaw::Kind::damaged_record) {
        core_.condition.note(Finding::Kind::damaged_record, name, flaw.offset, flaw.bytes);
      }
    }
    mending.is_cut = !survey.is_finished && segment.place(survey.end) >= confirmed_;
    mending.lacks_end = !survey.is_finished && !mending.is_cut;
    segment.bytes = survey.end;
    segment.runs = std::move(survey.runs);
    if (segment.runs->size() > 0) {
      log_end_.last_record = std::max(log_end_.last_record, segment.place(survey.last_offset));
    }
    return mending.lacks_end ? note_loss(name, fmt::format("is cut short at byte {}", survey.end),
                                         {.offset = survey.end})
                             : Result<>();
  }

  void abandon_after(const Segment& last) {
    while (const SegmentPtr segment = core_.segments.from(last.number + 1)) {
      const FileName name{FileKind::segment, segment->number};
      if (segment->bytes > 0) {
        core_.condition.note(Finding::Kind::torn_tail, name, 0, segment->bytes);
      }
      abandoned_.push_back(name);
      core_.files.close(*segment, FileKind::segment);
      core_.segments.retire(*segment);
    }
  }

  Job<> mend() {
    const Directory& directory = core_.directory;
    // The names that were listed, the manifest's among them, may not be durable yet.
    FAWN_TRY(co_await directory.sync());
    if (has_new_loss_) {
      FAWN_TRY(co_await record_loss());
    } else if (inventory_.manifest_needs_saving) {
      FAWN_TRY(co_await core_.reserve.save_manifest(inventory_.manifest));
    }
    for (const FileName& name : inventory_.obsolete) {
      FAWN_TRY(co_await directory.remove(name));
    }
    FAWN_TRY(co_await directory.remove_draft(checkpoint_name));
    FAWN_TRY(co_await directory.remove_draft(reserve_name));
    // From the last, so that a crash leaves no gap in the numbers.
    for (auto name = abandoned_.rbegin(); name != abandoned_.rend(); ++name) {
      FAWN_TRY(co_await directory.remove(*name));
      FAWN_TRY(co_await directory.sync());
    }
    for (const Mending& mending : mendings_) {
      FAWN_TRY(co_await mend_segment(mending));
    }
    if (has_new_loss_) {
      FAWN_TRY(co_await save_manifest_after_loss(log_end_.last_record));
    }
    co_return {};
  }

  /// Makes the loss known for good before its traces are mended away.
  Job<> record_loss() {
    FAWN_TRY(co_await core_.directory.remove(checkpoint_name));
    for (const auto& entry : inventory_.summaries) {
      const SegmentPtr segment = core_.segments.from(entry.first);
      if (!segment || segment->number != entry.first) {
        inventory_.obsolete.push_back({FileKind::summary, entry.first});
      }
    }
    FAWN_TRY(co_await core_.directory.sync());
    co_return co_await save_manifest_after_loss(
        std::max(confirmed_ - 1, inventory_.manifest.confirmed));
  }

  /// Before the log grows again, since a cut beyond its end would void what comes next.
  Job<> fit_cuts_to_log() {
    const bool is_beyond = core_.partitions.cut_max() > log_.end();
    core_.partitions.open_at(log_.end());
    if (is_beyond && !core_.options.read_only) {
      co_return co_await save_manifest_after_loss(log_end_.last_record);
    }
    co_return {};
  }

  Job<> save_manifest_after_loss(Place confirmed) {
    Manifest manifest{core_.layout.salt(),
                      core_.condition.is_incomplete(),
                      confirmed,
                      {},
                      core_.layout.has_cold_tier(),
                      core_.layout.format(),
                      core_.partitions.listings()};
    for (const auto& entry : core_.segments.all()) {
      if (entry.first <= segment_of(confirmed)) {
        manifest.segments.push_back(entry.first);
      }
    }
    co_return co_await core_.reserve.save_manifest(manifest);
  }

  Job<> mend_segment(const Mending& mending) {
    Segment& segment = *mending.segment;
    const FileName name{FileKind::segment, segment.number};
    core_.files.close(segment, FileKind::segment);
    OpenMode mode{.writable = true};
    FAWN_LET(opened, co_await core_.directory.open(name, mode));
    bool is_cramped = false;
    if (mending.is_cut) {
      const auto free =
          co_await call<std::uint64_t>(&Disk::free_bytes, core_.disk, core_.directory.path());
      is_cramped = free && *free < 4 * space_step_bytes(core_.options);
    }
    if (is_cramped && segment.bytes == FileHeader::bytes &&
        (*opened)->opened_bytes() < align_up(FileHeader::bytes, core_.write_alignment())) {
      segment.bytes = 0;  // There may be no room for its header. That comes with its first record.
    }
    File& file = **opened;
    FAWN_TRY(co_await rewrite_unconfirmed(*opened, segment));
    for (const Flaw& loss : mending.losses) {
      std::string patch(align_up(loss.bytes, record_alignment), filler);
      FAWN_TRY(co_await write_range(file, loss.offset, std::move(patch)));
    }
    // What lies past the cut must be gone for good before anything is written up to it.
    const std::uint64_t length = file.opened_bytes();
    const bool keeps_tail = is_cramped && length >= segment.bytes + log_.closing_bytes(length);
    FAWN_TRY(co_await clear_tail(file, segment.bytes, keeps_tail));

    std::string ending;
    if (mending.lacks_end) {
      const Record end = Record::bare(RecordKind::end);
      ending.resize(end.head.record_bytes());
      end.encode(ending.data(), core_.layout.seed_at(segment.place(segment.bytes)));
    } else if (mending.is_cut) {
      ending.assign(align_up(segment.bytes, core_.write_alignment()) - segment.bytes, filler);
    }
    if (!ending.empty()) {
      const std::uint32_t at = std::exchange(segment.bytes, segment.bytes + ending.size());
      FAWN_TRY(co_await write_range(file, at, std::move(ending)));
      FAWN_TRY(co_await call(&File::sync, file));
    }
    if (mending.is_cut) {
      mode.direct = core_.options.direct_reads;
      FAWN_LET(output, co_await core_.directory.open(name, mode));
      log_end_.active = mending.segment;
      log_end_.file = *output;
    }
    co_return {};
  }

  /// On a full disk the tail is room that another program would take, so it is kept as zeros.
  Job<> clear_tail(File& file, std::uint32_t end, bool keeps_room) {
    if (keeps_room) {
      const Result<> cleared = co_await write_zeros(core_, file, end, file.opened_bytes());
      if (cleared || cleared.error().code != ErrorCode::no_space) {
        log_end_.housed_bytes = static_cast<std::uint32_t>(file.opened_bytes());
        co_return cleared;
      }
    }
    FAWN_TRY(co_await call(&File::truncate, file, end));
    co_return co_await call(&File::sync, file);
  }

  /// After a failed sync the page cache may show bytes that the device never got, and another sync
  /// would not send them. Writing them again does.
  Job<> rewrite_unconfirmed(FilePtr file, const Segment& segment) {
    const Place first = std::max(confirmed_, segment.place(FileHeader::bytes));
    const Scanner::Read read_log = log_reader(core_, file, segment.number);
    for (Place at = first; at < segment.place(segment.bytes);) {
      const std::size_t bytes = std::min(segment.bytes - offset_of(at), 512u << 10);
      FAWN_LET(chunk, co_await read_log(offset_of(at), bytes));
      const std::span<const char> read(chunk->bytes);
      FAWN_TRY(co_await call(&File::write, *file, offset_of(at), read, chunk->memory));
      at += bytes;
    }
    if (first == segment.place(FileHeader::bytes) && segment.bytes > 0) {
      const FileName name{FileKind::segment, segment.number};
      FAWN_TRY(co_await write_range(*file, 0, core_.layout.header_of(name).encode()));
    }
    co_return {};
  }

  Job<> fill_index() {
    Place from = 0;
    if (inventory_.has_checkpoint && !has_new_loss_) {
      // Padding may have taken the place of a record that was cut off, and that it names.
      const Result<Place> loaded = co_await load_checkpoint(core_, std::min(log_end(), torn_at_));
      from = loaded ? *loaded : 0;
      if (!loaded) {
        core_.condition.note(Finding::Kind::rebuildable, checkpoint_name);
      }
      if (!loaded && !core_.options.read_only) {
        // It may be ahead of the log, and would look right once the log had grown again.
        FAWN_TRY(co_await core_.directory.remove(checkpoint_name));
        FAWN_TRY(co_await core_.directory.sync());
      }
    }
    // The checkpoint may have records that have been merged since.
    std::vector<Drop> merged;
    for (const Partition& each : core_.partitions.all()) {
      if (from != 0 && each.cut >= from) {
        merged.push_back({each.arc, each.cut});
      }
    }
    const auto& all = core_.segments.all();
    Progress progress(core_, "rebuilding the index",
                      std::distance(all.lower_bound(segment_of(from)), all.end()));
    for (SegmentPtr segment = core_.segments.from(segment_of(from)); segment;
         segment = core_.segments.from(segment->number + 1)) {
      SummaryCursor cursor(core_, segment);
      cursor.read_ahead();
      while (!cursor.is_done()) {
        FAWN_TRY(co_await cursor.advance());
        replay(*segment, cursor.entries(), from);
        FAWN_TRY(co_await settler_.drain_urgent());
        if (settler_.replay_backlog() > std::max<std::uint64_t>(core_.index.size() / 8, 1024)) {
          FAWN_TRY(co_await settler_.drain());
        }
      }
      FAWN_TRY(co_await sweep_drops(core_));
      progress.count_segment();
    }
    for (const Drop& each : merged) {
      core_.horizons.add_sweep(each);
    }
    if (core_.options.read_only) {
      FAWN_TRY(co_await sweep_drops(core_));
    }
    // Reads are right without it, so settling that would take long goes on once the store is open.
    if (core_.options.read_only || settler_.replay_backlog() < core_.slice_bytes() / 128) {
      FAWN_TRY(co_await settler_.drain());
    }
    settler_.finish_replay();
    co_return {};
  }

  /// A read-only log has no active segment, even where the last one is unfinished.
  Place log_end() const {
    const bool is_cut = !mendings_.empty() && mendings_.back().is_cut;
    return is_cut ? mendings_.back().segment->place(mendings_.back().segment->bytes) : log_.end();
  }

  void replay(Segment& segment, const std::vector<SummaryEntry>& entries, Place from) {
    for (std::size_t i = 0; i < entries.size(); ++i) {
      const SummaryEntry& entry = entries[i];
      const Place place = segment.place(entry.offset);
      segment.contents.add(entry);
      if (segment.number > segment_of(from)) {
        core_.index.prefetch(
            i, entries.size(), [&](std::size_t at) { return entries[at].position; },
            Page::Use::replace);
      }
      if (place < from) {
        continue;
      }
      ++core_.counters.replay_cost;
      if (is_indexed(entry.kind())) {
        if (core_.layout.format() == 1 || !core_.horizons.is_dropped(entry.position, place)) {
          settler_.replay(segment, entry);
        }
      } else if (entry.kind() == RecordKind::drop) {
        core_.horizons.drop({entry.head().arc(), entry.detail});
      } else if (place > core_.annals.handover_place()) {
        core_.annals.set_handover({static_cast<Handover::Stage>(entry.detail), entry.head().arc()},
                                  place);
      }
    }
  }

  Core& core_;
  Appender& log_;
  Settler& settler_;
  Inventory inventory_;
  Place confirmed_ = 0;  ///< The log before this is known to have been on stable storage.
  Place torn_at_ = UINT64_MAX;
  bool has_new_loss_ = false;
  std::vector<Mending> mendings_;
  std::vector<FileName> abandoned_;
  LogEnd log_end_;
};

}  // namespace

Job<std::shared_ptr<void>> recover(Core& core, Appender& log, Settler& settler,
                                   const std::set<std::uint32_t>& distrusted) {
  FAWN_LET(inventory, co_await take_inventory(core));
  Recovery recovery(core, log, settler, std::move(*inventory));
  co_return co_await recovery.run(distrusted);
}

}  // namespace fawn::store
