#include "store/engine/walk.hpp"

#include <algorithm>

#include "store/engine/log_reader.hpp"
#include "store/engine/summaries.hpp"

namespace fawn::store {
namespace {

/// A slice of the log may hold thousands of small records.
constexpr std::size_t records_a_turn = 96;

class Walk {
public:
  Walk(Core& core, Appender& log, Settler& settler, SegmentPtr segment, Visitor& visitor)
      : core_(core),
        log_(log),
        settler_(settler),
        segment_(std::move(segment)),
        visitor_(visitor) {}

  Job<> run() {
    const std::uint32_t limit =
        segment_.get() == log_.active()
            ? std::min<Place>(segment_->bytes, log_.end() - segment_->place(0))
            : segment_->bytes;
    const bool must_be_finished = !segment_->runs;
    if (log_.written() < segment_->place(limit)) {
      FAWN_TRY(co_await log_.flush());
    }
    FAWN_TRY(co_await settler_.drain());
    FAWN_LET(file, co_await core_.files.open(segment_, FileKind::segment));
    Scanner scanner(log_reader(core_, *file, segment_->number),
                    SegmentParser(core_.layout.salt(), segment_->number), limit,
                    core_.slice_bytes());
    for (std::uint32_t reached = 0; !scanner.is_done();) {
      FAWN_TRY(co_await scanner.advance());
      FAWN_TRY(co_await visit(scanner.records()));
      const std::uint32_t from = std::exchange(reached, scanner.parser().offset());
      FAWN_TRY(co_await visitor_.after_slice(reached - from));
    }
    std::vector<Gap> gaps = scanner.parser().gaps();
    const std::uint32_t end = scanner.parser().offset();
    if (!scanner.parser().met_end_record() && (must_be_finished || end < limit)) {
      gaps.push_back({end, must_be_finished ? UINT32_MAX : limit});
    }
    if (!gaps.empty()) {
      visitor_.on_gaps();
      FAWN_TRY(co_await visit_gaps(gaps));
    }
    co_return {};
  }

private:
  Job<> visit_gaps(const std::vector<Gap>& gaps) {
    SummaryCursor cursor(core_, segment_);
    while (!cursor.is_done()) {
      FAWN_TRY(co_await cursor.advance());
      std::vector<Scanned> stand_ins;
      for (const SummaryEntry& entry : cursor.entries()) {
        const auto gap = std::partition_point(
            gaps.begin(), gaps.end(), [&](const Gap& each) { return each.to <= entry.offset; });
        if (gap != gaps.end() && gap->from <= entry.offset) {
          stand_ins.push_back({{entry.head()}, entry.offset, false});
        }
      }
      FAWN_TRY(co_await visit(stand_ins));
      FAWN_TRY(co_await visitor_.after_slice(0));
    }
    co_return {};
  }

  Job<> visit(std::span<const Scanned> records) {
    for (std::size_t i = 0; i < records.size(); ++i) {
      if (i > 0 && i % records_a_turn == 0) {
        co_await pause(core_.executor);
      }
      core_.index.prefetch(
          i, records.size(), [&](std::size_t at) { return records[at].record.head.position; },
          Page::Use::replace);
      const Scanned& scanned = records[i];
      const Position position = scanned.record.head.position;
      std::optional<Address> address;
      // A later candidate is either about to replace this one, or has another key.
      for (Place unsettled = segment_->place(scanned.offset) + 1;
           is_indexed(scanned.record.head.kind);) {
        address = core_.address_of(*segment_, scanned.offset, position);
        if (!address || settler_.is_idle() || !core_.has_candidates(position, unsettled)) {
          break;
        }
        unsettled = log_.end();
        FAWN_TRY(co_await settler_.drain());
      }
      if (address && is_item(scanned.record.head.kind)) {
        visitor_.on_current(scanned, *address);
      } else if (address) {
        visitor_.on_marker(scanned, *address);
      } else {
        visitor_.on_other(scanned);
      }
    }
    co_return {};
  }

  Core& core_;
  Appender& log_;
  Settler& settler_;
  SegmentPtr segment_;
  Visitor& visitor_;
};

}  // namespace

Job<> walk_segment(Core& core, Appender& log, Settler& settler, SegmentPtr segment,
                   Visitor& visitor) {
  Walk walk(core, log, settler, std::move(segment), visitor);
  co_return co_await walk.run();
}

Write write_of(const Record& item, bool is_sound) {
  const Head& head = item.head;
  if (head.kind == RecordKind::put && is_sound) {
    return {Write::Kind::put, head.position, item.key, item.value, head.attributes};
  }
  return {.kind = Write::Kind::lost, .position = head.position, .attributes = head.attributes};
}

}  // namespace fawn::store
