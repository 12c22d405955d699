#include <algorithm>

#include "store/check.hpp"
#include "store/engine/appender.hpp"

/// The part of Appender that gets a write onto a full disk.
namespace fawn::store {
namespace {

constexpr Duration full_disk_retry = std::chrono::milliseconds(20);

}  // namespace

std::uint32_t Appender::closing_bytes(std::uint64_t segment_bytes) const {
  const std::uint32_t block_bytes = core_.write_alignment();
  const auto record_padding =
      static_cast<std::uint32_t>(std::min<std::uint64_t>(segment_bytes / 32, 4096));
  return 128 + record_padding + (block_bytes > 1 ? 2 * block_bytes : 0);
}

std::uint64_t Appender::housed_room() const {
  if (!active_ || outputs_.empty() || outputs_.back().number != active_->number ||
      !outputs_.back().is_housed) {
    return 0;
  }
  const std::uint32_t written = segment_of(written_) == active_->number ? offset_of(written_) : 0;
  return limit_ - std::min(limit_, written);
}

std::uint32_t Appender::limit_within(std::uint64_t file_bytes) const {
  const std::uint64_t usable = std::min<std::uint64_t>(file_bytes, 1 << 30);
  return static_cast<std::uint32_t>(usable -
                                    std::min<std::uint64_t>(usable, closing_bytes(usable)));
}

void Appender::fit_active_to(std::uint64_t file_bytes) {
  limit_ = limit_within(file_bytes);
  is_fitted_ = true;
}

/// It may take a whole piece of the reserve, and one large record makes those much longer.
void Appender::stretch_active_to_piece() {
  if (const std::uint64_t piece = core_.reserve.piece_for(limit_); !is_fitted_ && piece != 0) {
    limit_ = std::max(limit_, limit_within(piece));
  }
}

/// Takes back the buffers that have gone to the disk, to be written again once the first has room.
Job<> Appender::make_room() {
  const auto is_writing = [](const Buffer& each) { return each.state == Buffer::State::writing; };
  while (!core_.condition.failure() && std::ranges::any_of(buffers_, is_writing)) {
    co_await core_.changed();
  }
  if (core_.condition.failure()) {
    co_return *core_.condition.failure();
  }
  FAWN_CHECK(issued_ > 0 && buffers_.front().state == Buffer::State::refused);
  for (; issued_ > 0; --issued_) {
    buffers_[issued_ - 1].state = Buffer::State::closed;
    buffers_[issued_ - 1].is_repeated = true;
  }
  has_refused_buffer_ = false;
  waited_for_room_until_ = core_.executor.now();
  const Buffer& first = buffers_.front();
  is_housing_ = true;
  const Result<> housed = co_await house(first.segment, first.offset);
  is_housing_ = false;
  core_.notify();
  if (!housed && housed.error().code == ErrorCode::no_space) {
    co_return co_await wait_for_room(first.size);
  }
  core_.condition.meet_full_disk();
  core_.notify();
  co_return housed;
}

Job<> Appender::house(const SegmentPtr& segment, std::uint32_t written_bytes) {
  const FileName name{FileKind::segment, segment->number};
  const std::uint64_t needed =
      segment->bytes + (segment == active_ ? closing_bytes(segment->bytes) : 0);
  if (const std::uint64_t piece = core_.reserve.piece_for(needed);
      piece != 0 && segment == active_) {
    fit_active_to(piece);  // At once, since records go on being appended.
  }
  FAWN_LET(length,
           co_await core_.reserve.house(name, output_of(*segment).file, written_bytes, needed));
  const OpenMode mode{.writable = true, .direct = core_.options.direct_reads};
  const Result<FilePtr> file = co_await core_.directory.open(name, mode);
  if (!file) {
    co_return Error{ErrorCode::io, file.error().message};
  }
  Output& output = output_of(*segment);
  output.file = *file;
  output.allocated = static_cast<std::uint32_t>(std::min<std::uint64_t>(*length, UINT32_MAX));
  output.is_housed = true;
  core_.files.keep(*segment, FileKind::segment, *file);
  if (segment == active_) {
    fit_active_to(*length);
  } else if (active_) {
    stretch_active_to_piece();
  }
  co_return {};
}

/// The last resort: gives the file system some of the reserve, or waits for someone else to.
Job<> Appender::wait_for_room(std::uint64_t bytes) {
  const Result<> given = co_await core_.reserve.give_up(bytes);
  is_blocked_ = is_blocked_ || !given;
  core_.condition.meet_full_disk();
  core_.notify();
  if (!given && core_.condition.is_closing()) {
    co_return given;
  }
  if (!given) {
    co_await pause(core_.executor, full_disk_retry);
  }
  waited_for_room_until_ = core_.executor.now();
  co_return {};
}

}  // namespace fawn::store
