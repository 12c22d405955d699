#include "store/merge/run_writer.hpp"

#include "store/merge/allowance.hpp"

namespace fawn::store {
namespace {

constexpr std::size_t run_write_bytes = 512 << 10;
constexpr std::size_t run_writes_in_flight = 4;
/// A sync of the log waits behind what the page cache writes back, so that comes in small lots.
constexpr std::uint64_t unsynced_run_bytes_max = 4 << 20;
/// Their positions are in RAM until the run is finished.
constexpr std::uint32_t run_records_max = 1 << 20;

}  // namespace

RunWriter::RunWriter(Core& core, Arc arc, Place cut, RunHome home)
    : core_(core),
      name_{FileKind::run, core.runs.new_number()},
      home_(home),
      encoder_(core.layout.header_of(name_), arc, cut, layout_of_runs(core),
               core.horizons.expiry_cutoff_ms()) {}

bool RunWriter::is_full_before(Position position, std::uint64_t file_bytes) const {
  return encoder_.records() > 0 && position != last_position_ &&
         (encoder_.file_bytes() >= file_bytes || encoder_.records() >= run_records_max);
}

Job<> RunWriter::open() {
  has_name_ = true;
  const bool is_new = home_ == RunHome::new_file;
  if (!is_new) {
    FAWN_TRY(co_await core_.runs.take_spare(name_));
  }
  const OpenMode mode{
      .create = is_new, .writable = true, .direct = core_.options.direct_reads && is_new};
  FAWN_LET(file, co_await core_.directory.open(name_, mode));
  file_ = *file;
  co_return {};
}

Job<> RunWriter::flush() {
  while (encoder_.ready().size() >= std::min(run_write_bytes, 4 * core_.slice_bytes())) {
    const std::size_t bytes = align_down(std::min(encoder_.ready().size(), run_write_bytes), 4096);
    FAWN_TRY(co_await write(bytes));
  }
  co_return {};
}

Job<> RunWriter::write(std::size_t bytes) {
  if (!file_) {
    FAWN_TRY(co_await open());
  }
  FAWN_TRY(co_await wait_for_writes(run_writes_in_flight - 1));
  if (file_->alignment() == 1 && offset_ >= synced_ + unsynced_run_bytes_max) {
    if (syncing_) {
      const Outcome<>& earlier = *syncing_;
      FAWN_TRY(co_await earlier);
    }
    syncing_.emplace(call(&File::sync, *file_));
    synced_ = offset_;
  }
  const std::size_t padded = align_up(bytes, file_->alignment());
  const std::shared_ptr<char> memory = core_.buffers.take(padded, file_->alignment());
  std::fill_n(memory.get() + encoder_.ready().copy(memory.get(), bytes), padded - bytes, '\0');
  encoder_.consume(bytes);
  writes_.push_back(
      call(&File::write, *file_, offset_, std::span<const char>(memory.get(), padded), memory));
  offset_ += bytes;
  core_.runs.note_written(bytes);
  co_return {};
}

Job<> RunWriter::wait_for_writes(std::size_t left) {
  while (writes_.size() > left) {
    const Outcome<> oldest = std::move(writes_.front());
    writes_.pop_front();
    FAWN_TRY(co_await oldest);
  }
  co_return {};
}

Job<RunPtr> RunWriter::finish(Position last) {
  if (encoder_.records() == 0) {
    co_return RunPtr();
  }
  while (encoder_.fill_filter()) {
    co_await pause(core_.executor);
  }
  const RunPtr run = encoder_.finish(last);
  while (!encoder_.ready().empty()) {
    FAWN_TRY(co_await write(std::min(encoder_.ready().size(), run_write_bytes)));
  }
  FAWN_TRY(co_await wait_for_writes(0));
  if (syncing_) {
    const Outcome<>& earlier = *syncing_;
    FAWN_TRY(co_await earlier);
  }
  if (home_ == RunHome::spare || file_->alignment() > 1) {
    FAWN_TRY(co_await call(&File::truncate, *file_, offset_));
  }
  // Salvage looks for the trailer at the file's end.
  if (const std::uint64_t length = file_->opened_bytes();
      home_ == RunHome::whole_spare && length > offset_) {
    std::string trailer =
        encode_run_trailer({run->facts.arc, run->facts.cut, run->shape}, core_.layout.salt());
    const std::uint64_t at = std::max(length - trailer.size(), offset_);
    FAWN_TRY(co_await write_range(*file_, at, std::move(trailer)));
  }
  if (home_ == RunHome::spare && file_->opened_bytes() > offset_) {
    (void)co_await core_.reserve.take_back(file_->opened_bytes() - offset_);
  }
  FAWN_TRY(co_await call(&File::sync, *file_));
  file_ = nullptr;
  FAWN_TRY(co_await core_.directory.sync());
  if (!wants_filters(core_)) {
    run->filter = {};
  }
  co_return run;
}

Job<> RunWriter::discard() {
  while (!writes_.empty()) {
    (void)co_await wait_for_writes(0);
  }
  file_ = nullptr;
  core_.runs.note_removed(std::exchange(offset_, 0));
  if (std::exchange(has_name_, false)) {
    FAWN_TRY(co_await core_.runs.recycle(name_));
  }
  co_return {};
}

}  // namespace fawn::store
