#include "store/log/segment.hpp"

#include <algorithm>

#include "store/run/run.hpp"

namespace fawn::store {
namespace {

bool precedes(const Window& left, const Window& right) {
  return std::pair(left.size_class, left.base) < std::pair(right.size_class, right.base);
}

FilePtr& file_of(Segment& segment, FileKind kind) {
  return kind == FileKind::segment ? segment.log_file : segment.summary_file;
}

}  // namespace

void SegmentContents::add(const SummaryEntry& entry) {
  if (is_tombstone(entry.kind())) {
    tombstone_bytes += entry.record_bytes;
    horizon_max = std::max(horizon_max, entry.detail);
  }
  if (!is_item(entry.kind())) {
    return;
  }
  item_bytes += entry.record_bytes;
  version_max = std::max(version_max, entry.version);
  if (const std::int64_t expires_ms = entry.expires_ms(); expires_ms != 0) {
    expires_min_ms = expiring_bytes == 0 ? expires_ms : std::min(expires_min_ms, expires_ms);
    expires_max_ms = expiring_bytes == 0 ? expires_ms : std::max(expires_max_ms, expires_ms);
    expiring_bytes += entry.record_bytes;
  }
}

SegmentPtr SegmentTable::from(std::uint32_t number) const {
  const auto found = segments_.lower_bound(number);
  return found == segments_.end() ? nullptr : found->second;
}

SegmentPtr SegmentTable::add(std::uint32_t number) {
  const auto segment = std::make_shared<Segment>();
  segment->number = number;
  return segments_[number] = segment;
}

void SegmentTable::retire(Segment& segment) {
  for (const std::uint32_t number : segment.windows) {
    windows_[number] = {};
    free_windows_.push(number);
  }
  segment.is_retired = true;
  const std::uint32_t number = segment.number;
  segments_.erase(number);
}

Address SegmentTable::assign(Segment& segment, std::uint32_t offset, std::uint32_t record_bytes) {
  const auto size_class = static_cast<std::uint8_t>(size_class_of(record_bytes));
  const unsigned shift = alignment_bits_of(size_class);
  const auto base = static_cast<std::uint32_t>(align_down(offset, 1u << (shift + slot_bits)));
  const Window wanted{.segment = &segment, .base = base, .size_class = size_class};
  const auto fits = [&](std::uint32_t number) {
    const Window& window = windows_[number];
    return window.segment == &segment && window.base == base && window.size_class == size_class;
  };
  if (last_window_ >= windows_.size() || !fits(last_window_)) {
    const auto next = std::partition_point(
        segment.windows.begin(), segment.windows.end(),
        [&](std::uint32_t number) { return precedes(windows_[number], wanted); });
    last_window_ = next != segment.windows.end() && fits(*next)
                       ? *next
                       : *segment.windows.insert(next, new_window(wanted));
  }
  Window& window = windows_[last_window_];
  window.record_bytes_max = std::max(window.record_bytes_max, record_bytes);
  window.bytes += record_bytes;
  ++window.records;
  return Address{last_window_} << slot_bits | (offset - base) >> shift;
}

std::uint32_t SegmentTable::new_window(const Window& window) {
  if (free_windows_.empty()) {
    windows_.push_back(window);
    return static_cast<std::uint32_t>(windows_.size() - 1);
  }
  const std::uint32_t number = free_windows_.top();
  free_windows_.pop();
  windows_[number] = window;
  return number;
}

bool SegmentTable::restore_window(std::uint32_t number, const Window& window) {
  windows_.resize(std::max<std::size_t>(windows_.size(), number + 1));
  std::vector<std::uint32_t>& siblings = window.segment->windows;
  if (windows_[number].segment != nullptr ||
      (!siblings.empty() && !precedes(windows_[siblings.back()], window))) {
    return false;
  }
  windows_[number] = window;
  siblings.push_back(number);
  return true;
}

void SegmentTable::finish_restoring() {
  for (std::uint32_t number = 0; number < windows_.size(); ++number) {
    if (windows_[number].segment == nullptr) {
      free_windows_.push(number);
    }
  }
}

void SegmentTable::clear_windows() {
  windows_.clear();
  free_windows_ = {};
  for (const auto& [number, segment] : segments_) {
    segment->windows.clear();
    segment->contents = {};
    segment->live_records = 0;
    segment->live_bytes = 0;
  }
}

Job<FilePtr> OpenFiles::open(SegmentPtr segment, FileKind kind) {
  const SegmentPtr held = std::move(segment);
  if (const FilePtr& file = file_of(*held, kind)) {
    co_return file;
  }
  const FileName name{kind, held->number};
  const OpenMode mode{.direct = direct_ && kind == FileKind::segment};
  FAWN_LET(file, co_await directory_.open(name, mode));
  // One that was taken in meanwhile is newer: the reserve may have replaced the file.
  if (const FilePtr& kept = file_of(*held, kind)) {
    co_return kept;
  }
  keep(*held, kind, *file);
  co_return file;
}

Job<FilePtr> OpenFiles::open(RunPtr run) {
  const RunPtr held = std::move(run);
  if (held->file) {
    co_return held->file;
  }
  const OpenMode mode{.direct = direct_};
  FAWN_LET(file, co_await directory_.open(held->name(), mode));
  hold(held->file, FileKind::run, *file);
  co_return file;
}

void OpenFiles::keep(Segment& segment, FileKind kind, FilePtr file) {
  if (!segment.is_retired) {
    hold(file_of(segment, kind), kind, std::move(file));
  }
}

void OpenFiles::hold(FilePtr& slot, FileKind kind, FilePtr file) {
  if (std::exchange(slot, std::move(file)) == nullptr) {
    held_.push_back({&slot, kind});
  }
  if (held_.size() <= limit_) {
    return;
  }
  // Gets need no summaries, so those go first, but not one that has just been opened.
  const auto is_summary = [](const Held& held) { return held.kind == FileKind::summary; };
  const auto older_end = held_.end() - static_cast<std::ptrdiff_t>(limit_ / 16 + 1);
  const auto summary = std::find_if(held_.begin(), older_end, is_summary);
  const auto victim = summary == older_end ? held_.begin() : summary;
  victim->file->reset();
  held_.erase(victim);
}

void OpenFiles::close(Segment& segment, FileKind kind) {
  release(file_of(segment, kind));
}

void OpenFiles::close(Run& run) {
  release(run.file);
}

void OpenFiles::release(FilePtr& slot) {
  std::erase_if(held_, [&](const Held& held) { return held.file == &slot; });
  slot.reset();
}

}  // namespace fawn::store
