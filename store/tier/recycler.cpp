#include "store/tier/recycler.hpp"

#include <fmt/core.h>

namespace fawn::store {
namespace {

// As shares of the flash size. What lies above the last is for the writes that are in flight.
constexpr unsigned percent_to_recycle = 85;
constexpr unsigned percent_to_hurry = 90;
constexpr unsigned percent_to_push_back = 92;
/// With less live data than this, recycling only collects garbage.
constexpr unsigned percent_live_to_destage = 40;
// While the cold disk is full.
constexpr unsigned percent_for_puts = 94;
constexpr unsigned percent_for_copies = 99;

constexpr std::uint64_t index_bytes_per_key = 8;
constexpr std::uint64_t summary_bytes_per_record = 24;

}  // namespace

Recycler::Recycler(const Flash& flash, Ledger& ledger) : flash_(flash), ledger_(ledger) {
  ceiling_ = std::max(load(), share_of_flash(percent_to_push_back));
}

std::uint64_t Recycler::share_of_flash(unsigned percent) const {
  return ledger_.binding().flash_bytes / 100 * percent;
}

void Recycler::measure_segments() const {
  const auto& all = core_.segments.all();
  const std::pair now(all.size(), all.empty() ? 0 : all.rbegin()->first);
  if (std::exchange(measured_count_and_last_, now) == now) {
    return;
  }
  summary_bytes_ = 0;
  largest_segment_bytes_ = core_.options.segment_bytes;
  for (const auto& entry : all) {
    const Segment& segment = *entry.second;
    summary_bytes_ +=
        segment.runs ? segment.runs->size() * summary_bytes_per_record : segment.summary_bytes;
    largest_segment_bytes_ = std::max<std::uint64_t>(largest_segment_bytes_, segment.bytes);
  }
}

/// With the room that files take for a while: a checkpoint beside the last, two segments that are
/// allocated ahead, and one that is being removed.
std::uint64_t Recycler::used_bytes() const {
  measure_segments();
  return core_.counters.log_bytes + summary_bytes_ + flash_.space.reserve_bytes() +
         2 * std::max(core_.counters.checkpoint_bytes, core_.index.size() * index_bytes_per_key) +
         3 * largest_segment_bytes_;
}

/// On the scale of flash, so that the same thresholds serve for both.
std::uint64_t Recycler::index_load() const {
  const std::uint64_t given = core_.options.tiering.index_bytes;
  const double scale =
      given != 0 ? static_cast<double>(ledger_.binding().flash_bytes) / static_cast<double>(given)
                 : 16;
  std::uint64_t keys = core_.index.size();
  for (const auto& [segment, records] : damaged_) {
    keys -= std::min(keys, records);
  }
  return static_cast<std::uint64_t>(
      std::min(static_cast<double>(keys * index_bytes_per_key) * scale, 0x1p62));
}

std::uint64_t Recycler::load() const {
  return std::max(used_bytes(), index_load());
}

bool Recycler::is_due() const {
  return load() > share_of_flash(percent_to_recycle) || flash_.space.is_full();
}

/// The active segment counts once it is full: a large value or a smaller flash size may have made
/// it so, with no further write to finish it. If stamps alone fill it, they would fill the next
/// too.
SegmentPtr Recycler::oldest_finished() const {
  SegmentPtr oldest = core_.segments.from(0);
  const bool is_filling =
      oldest && oldest.get() == flash_.log.active() &&
      (oldest->bytes <= core_.options.segment_bytes || oldest->contents.item_bytes == 0);
  return is_filling || holds_only_damage() ? nullptr : oldest;
}

/// Then recycling would move the same records round for ever.
bool Recycler::holds_only_damage() const {
  return !damaged_.empty() && std::ranges::all_of(core_.segments.all(), [this](const auto& entry) {
    const auto moved = damaged_.find(entry.first);
    return moved != damaged_.end() ? moved->second == entry.second->live_records
                                   : entry.second->contents.item_bytes == 0 &&
                                         entry.second.get() == flash_.log.active();
  });
}

bool Recycler::is_full() const {
  return ledger_.is_full() && used_bytes() > share_of_flash(percent_to_recycle);
}

Duration Recycler::stalled_for() const {
  return waiting_since_ && !core_.condition.failure() ? core_.executor.now() - *waiting_since_
                                                      : Duration();
}

/// Erases are limited by the disk alone, since flash may be at its size when the cold disk fills.
Room Recycler::within_flash_size(Room room) const {
  if (!ledger_.is_full()) {
    return room;
  }
  const auto below = [this, used = used_bytes()](unsigned percent) {
    return std::max(share_of_flash(percent), used) - used;
  };
  return {.puts = is_full() ? 0 : std::min(room.puts, below(percent_for_puts)),
          .copies = std::min(room.copies, below(percent_for_copies)),
          .erases = room.erases};
}

Result<> Recycler::admit(std::uint64_t bytes, bool has_puts) {
  if (!has_puts || !ledger_.is_full() || used_bytes() + bytes <= share_of_flash(percent_for_puts)) {
    return {};
  }
  return Error{ErrorCode::no_space,
               fmt::format("cannot write to {}: it is at its size, and the disk of {} is full; "
                           "delete keys or free some space",
                           core_.directory.path(), ledger_.binding().cold_directory)};
}

bool Recycler::lets_writes_finish() {
  const bool is_behind = ledger_.is_behind() || (load() > ceiling_ && oldest_finished());
  if (!is_behind || ledger_.is_full() || flash_.space.is_full() || !flash_.is_writable()) {
    waiting_since_.reset();
    return true;
  }
  waiting_since_ = waiting_since_.value_or(core_.executor.now());
  return false;
}

std::optional<CompactionPlan> Recycler::plan() {
  ledger_.review_space();
  if (ledger_.is_full()) {
    return std::nullopt;
  }
  SegmentPtr victim = is_due() ? oldest_finished() : nullptr;
  if (!victim) {
    return flash_.space.is_full() ? std::nullopt : std::optional(CompactionPlan());
  }
  return CompactionPlan{.victim = std::move(victim), .is_behind = true};
}

void Recycler::begin(const Segment& victim) {
  const bool is_hurried = load() > share_of_flash(percent_to_hurry) || flash_.space.is_full();
  const bool needs_room = is_hurried || index_load() > share_of_flash(percent_to_recycle) ||
                          core_.counters.live_bytes > share_of_flash(percent_live_to_destage);
  // Only from the oldest segment, so that no older record of a destaged key is left in the log.
  is_destaging_ =
      core_.segments.from(0).get() == &victim && is_due() && needs_room && !ledger_.is_full();
  // Some space is always won, however much is being read.
  second_chance_bytes_ = flash_.space.is_full() ? 0 : victim.bytes / 4 * (is_hurried ? 1 : 3);
  leaving_.clear();
}

bool Recycler::takes(const Record& record, Place place, Address address) {
  const std::uint32_t bytes = record.head.record_bytes();
  if (!is_destaging_) {
    return false;
  }
  if (recency.take(record.head.position) && bytes <= second_chance_bytes_) {
    second_chance_bytes_ -= bytes;
    return false;
  }
  if (!is_clean(place)) {
    ledger_.destage(record);
  }
  leaving_.push_back({address, record.head.position, bytes});
  return true;
}

void Recycler::on_moved(RecordKind kind, Place from, Place to) {
  ledger_.bound_replay();
  if (kind != RecordKind::put) {
    ++damaged_[segment_of(to)];
  }
  if (is_clean(from)) {
    mark_clean(to);
  }
}

Job<> Recycler::release(Segment& victim) {
  constexpr std::size_t records_per_turn = 2048;
  FAWN_TRY(co_await ledger_.settle_before(victim.place(victim.bytes)));
  for (std::size_t i = 0; i < leaving_.size(); ++i) {
    core_.index.prefetch(
        i, leaving_.size(), [&](std::size_t at) { return leaving_[at].position; },
        Page::Use::replace);
    const Leaving& record = leaving_[i];
    const std::uint32_t before = victim.live_records;
    core_.evict(victim, record.address, record.position, record.bytes);
    if (victim.live_records < before && !core_.has_candidates(record.position)) {
      ledger_.tally().add(record.position, record.bytes);
    }
    if ((i + 1) % records_per_turn == 0) {
      co_await pause(core_.executor);
    }
  }
  clean_.erase(victim.number);
  damaged_.erase(victim.number);
  // Writers get half of what is won. In a hurry, that is three quarters of the segment or more.
  ceiling_ = std::min(ceiling_ - std::min<std::uint64_t>(ceiling_, victim.bytes / 8 * 3),
                      load() + share_of_flash(percent_to_push_back - percent_to_recycle));
  ceiling_ = std::max(ceiling_, share_of_flash(percent_to_push_back));
  waiting_since_.reset();
  co_return {};
}

bool Recycler::is_clean(Place place) const {
  const auto found = clean_.find(segment_of(place));
  return found != clean_.end() && std::ranges::binary_search(found->second, offset_of(place));
}

void Recycler::mark_clean(Place place) {
  clean_[segment_of(place)].push_back(offset_of(place));
}

void Recycler::promote(const Write& record) {
  const bool has_room = used_bytes() < share_of_flash(percent_to_hurry) && !ledger_.is_full() &&
                        !flash_.space.is_full() &&
                        record.value.size() < core_.options.segment_bytes &&
                        flash_.log.unwritten_bytes() < 8 * core_.slice_bytes();
  if (!flash_.is_writable() || !has_room || core_.has_candidates(record.position) ||
      ledger_.hides(record.position, record.key, record.attributes.version)) {
    return;
  }
  ledger_.bound_replay();
  const Record copy = Record::of(record);
  const Location location = flash_.log.append(copy);
  flash_.settler.apply(copy, location);
  mark_clean(location.place());
  ledger_.tally().subtract(record.position, location.bytes_max);
  ++core_.counters.promoted;
}

}  // namespace fawn::store
