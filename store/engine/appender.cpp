#include "store/engine/appender.hpp"

#include <algorithm>

#include "store/check.hpp"
#include "store/engine/stamp_log.hpp"
#include "store/prefetch.hpp"

namespace fawn::store {
namespace {

/// More bytes in flight make a bulk load no faster, and take it past 8 bytes of RAM a key.
constexpr std::size_t writes_in_flight_max = 8;
constexpr std::size_t buffer_bytes_max = 512 << 10;
/// Below this, what a write costs is its sync and not its bytes.
constexpr std::size_t small_write_bytes = 48 << 10;
/// A buffer comes back from the device cold, and each record would wait for its memory.
constexpr std::uint32_t prefetched_bytes = 2048;

}  // namespace

void Appender::resume(LogEnd end) {
  active_ = std::move(end.active);
  next_number_ = end.next_number;
  end_ = active_ ? active_->place(active_->bytes) : place_at(next_number_, 0);
  written_ = synced_ = end_;
  last_record_ = last_written_record_ = last_synced_record_ = end.last_record;
  if (active_) {
    limit_ = segment_limit();
    outputs_.push_back({.number = active_->number,
                        .file = std::move(end.file),
                        .allocated = end.housed_bytes,
                        .is_housed = end.housed_bytes != 0});
    if (end.housed_bytes != 0) {
      fit_active_to(end.housed_bytes);
    }
  }
}

Location Appender::append(const Record& record) {
  FAWN_CHECK(!core_.options.read_only);
  if (core_.annals.is_owed() && active_) {
    restate_stamps();
  }
  if (active_ && is_full(record.head.record_bytes())) {
    roll();
  }
  if (!active_) {
    core_.options.stamped ? restate_stamps() : start_segment();
  }
  core_.annals.follow(record.head);
  return enter(record);
}

void Appender::restate_stamps() {
  const std::string value =
      encode_stamps(core_.annals.stamps(), core_.layout.format() > 1 ? core_.annals.memo() : "");
  const Record record = stamp_record(core_.annals.handover(), value);
  if (active_ && is_full(record.head.record_bytes())) {
    roll();
  }
  if (!active_) {
    start_segment();
  }
  core_.annals.note_logged(enter(record).segment->number);
}

Location Appender::enter(const Record& record) {
  mark_synced();
  const Location location = emit(record);
  const SummaryEntry entry = SummaryEntry::of(record.head, location.place());
  active_->runs->add(entry);
  active_->contents.add(entry);
  ++core_.counters.replay_cost;
  return location;
}

void Appender::mark_synced() {
  if (active_ && last_marked_record_ < last_synced_record_) {
    last_marked_record_ = last_synced_record_;
    emit(Record::bare(RecordKind::mark, 0, 0, synced_));
  }
}

void Appender::roll() {
  if (active_ && active_->runs->size() > 0) {
    emit(Record::bare(RecordKind::end));
    buffers_.back().ends_segment = true;
    close_buffer();
    last_segment_bytes_ = std::min(active_->bytes, limit_);
    active_ = nullptr;
    // The buffer may have been left open behind a sync, whose end sends only an open one.
    send_when_idle();
  }
}

void Appender::start_segment() {
  active_ = core_.segments.add(next_number_++);
  active_->runs = std::make_shared<SummaryRuns>(&core_.buffers);
  limit_ = segment_limit();
  is_fitted_ = false;
  if (core_.condition.is_disk_full()) {
    stretch_active_to_piece();
  }
}

// Segments grow with the store: the active one's summary is in RAM, and the reserve must hold one.
std::uint32_t Appender::segment_limit() const {
  const std::uint64_t share = std::max<std::uint64_t>(
      (core_.counters.log_bytes + core_.partitions.totals().bytes) / 32, 8 << 20);
  return static_cast<std::uint32_t>(std::min(core_.options.segment_bytes, share));
}

bool Appender::is_full(std::uint32_t record_bytes) const {
  const std::uint64_t keys = core_.index.size() + core_.partitions.totals().records;
  return active_->bytes + record_bytes > limit_ ||
         (active_->runs->size() >= std::max<std::uint64_t>(keys / 128, 16384) && !is_fitted_);
}

Location Appender::emit(const Record& record) {
  const std::uint32_t bytes = record.head.record_bytes();
  const std::uint32_t alignment = 1u << alignment_bits_of(size_class_of(bytes));
  Buffer* buffer = open_buffer();
  if (buffer == nullptr || buffer->size + alignment + bytes > buffer->capacity) {
    start_buffer(alignment + bytes);
    buffer = &buffers_.back();
  }
  const auto offset = static_cast<std::uint32_t>(align_up(active_->bytes, alignment));
  const std::uint32_t padding = offset - active_->bytes;
  std::fill_n(extend(*buffer, padding), padding, filler);
  char* const to = extend(*buffer, bytes);
  for (std::size_t at = 0; at < std::min(bytes, prefetched_bytes); at += 64) {
    prefetch_to_write(to + prefetched_bytes + at);
  }
  record.encode(to, core_.layout.seed_at(active_->place(offset)));
  if (record.head.kind != RecordKind::mark) {
    end_ = active_->place(active_->bytes);
    last_record_ = active_->place(offset);
  }
  return {active_.get(), offset, bytes};
}

Appender::Buffer* Appender::open_buffer() {
  const bool is_open = !buffers_.empty() && buffers_.back().state == Buffer::State::open;
  return is_open ? &buffers_.back() : nullptr;
}

void Appender::start_buffer(std::size_t record_room) {
  if (Buffer* const outgrown = open_buffer()) {
    outgrown->is_continued = outgrown->capacity < buffer_bytes_max;
  }
  close_buffer();
  const std::size_t usual = std::min<std::size_t>(
      {std::max<std::size_t>(2 * group_bytes_, 1024), buffer_bytes_max, limit_});
  const auto capacity = static_cast<std::uint32_t>(
      align_up(std::max(usual, FileHeader::bytes + record_room), core_.write_alignment()));
  buffers_.push_back({.segment = active_,
                      .memory = core_.buffers.take(capacity, core_.write_alignment()),
                      .offset = active_->bytes,
                      .capacity = capacity,
                      .since = core_.executor.now()});
  if (active_->bytes == 0) {
    const std::string header =
        core_.layout.header_of({FileKind::segment, active_->number}).encode();
    header.copy(extend(buffers_.back(), header.size()), header.size());
  }
  send_when_idle();
}

char* Appender::extend(Buffer& buffer, std::size_t bytes) {
  char* const start = buffer.memory.get() + buffer.size;
  buffer.size += static_cast<std::uint32_t>(bytes);
  buffer.segment->bytes += static_cast<std::uint32_t>(bytes);
  unwritten_bytes_ += bytes;
  appended_bytes_ += bytes;
  core_.counters.log_bytes += bytes;
  return start;
}

void Appender::close_buffer() {
  if (Buffer* const buffer = open_buffer()) {
    // Direct writes are padded to whole sectors, so that no two in flight share one.
    const std::size_t padding = align_up(buffer->size, core_.write_alignment()) - buffer->size;
    std::fill_n(extend(*buffer, padding), padding, filler);
    buffer->state = Buffer::State::closed;
    buffer->last_record = last_record_;
    group_bytes_ = std::max<std::size_t>(buffer->size, group_bytes_ - group_bytes_ / 4);
  }
}

/// The open buffer is sent when what it waits behind has finished. Holding writes back for longer
/// gains under 10%, and one call for a write and its sync 2%, so neither is done.
bool Appender::may_go_on_filling() const {
  if (buffers_.empty() || buffers_.back().size >= small_write_bytes) {
    return buffers_.size() > writes_in_flight_max;
  }
  return buffers_.size() > 1 || (core_.options.sync && syncing_.is_running());
}

void Appender::send_when_idle() {
  if (std::exchange(is_sending_, true)) {
    return;
  }
  core_.executor.when_idle(lifetime_.guard([this] {
    is_sending_ = false;
    if (!may_go_on_filling()) {
      close_buffer();
    }
    advance();
  }));
}

std::string_view Appender::unwritten(Place place) const {
  FAWN_CHECK(!buffers_.empty() && buffers_.front().place() <= place);
  const Buffer& buffer = *std::prev(std::partition_point(
      buffers_.begin(), buffers_.end(), [&](const Buffer& each) { return each.place() <= place; }));
  return std::string_view(buffer.memory.get(), buffer.size).substr(place - buffer.place());
}

void Appender::request_sync() {
  sync_wanted_ = end_;
  if (written_ >= end_) {
    advance();
  }
}

Job<> Appender::flush() {
  const Place target = end_;
  while (!core_.condition.failure() &&
         (written_ < target || (target == end_ && !buffers_.empty()))) {
    co_await core_.changed();
  }
  co_return core_.condition.failure() ? Result<>(*core_.condition.failure()) : Result<>();
}

Job<> Appender::sync() {
  request_sync();
  const Place target = end_;
  while (!core_.condition.failure() && synced_ < target) {
    co_await core_.changed();
  }
  co_return core_.condition.failure() ? Result<>(*core_.condition.failure()) : Result<>();
}

Duration Appender::stalled_for() const {
  const Instant now = core_.executor.now();
  const Instant oldest =
      std::min(buffers_.empty() ? now : std::max(buffers_.front().since, waited_for_room_until_),
               syncing_.is_running() ? sync_started_ : now);
  return core_.condition.failure() ? Duration::zero() : now - oldest;
}

void Appender::advance() {
  if (core_.condition.failure()) {
    return;
  }
  if (!issuing_.is_running() && (issued_ < buffers_.size() || has_refused_buffer_)) {
    issuing_ = fail_on_error(issue_writes());
  }
  if (!syncing_.is_running() && needs_sync()) {
    syncing_ = fail_on_error(run_syncs());
  }
}

Job<> Appender::fail_on_error(Job<> job) {
  const Result<> result = co_await job;
  if (!result) {
    core_.condition.fail(result.error());
  }
  co_return result;
}

Job<> Appender::issue_writes() {
  while (!core_.condition.failure()) {
    if (has_refused_buffer_) {
      FAWN_TRY(co_await make_room());
    }
    if (issued_ >= std::min(buffers_.size(), writes_in_flight_max) ||
        buffers_[issued_].state != Buffer::State::closed) {
      break;
    }
    Buffer& buffer = buffers_[issued_];
    if (outputs_.empty() || outputs_.back().number < buffer.segment->number) {
      if (outputs_.size() == unsynced_segments_max) {
        break;
      }
      FAWN_TRY(co_await open_output(*buffer.segment));
    }
    FAWN_TRY(co_await prepare_blocks(output_of(*buffer.segment), buffer));
    ++issued_;
    write(buffer, output_of(*buffer.segment).file);
    if (!spare_.is_started() && buffer.segment->number == outputs_.back().number &&
        (buffer.offset > limit_ / 8 || buffer.ends_segment)) {
      spare_ = create_file(buffer.segment->number + 1);
    }
  }
  co_return {};
}

Appender::Output& Appender::output_of(const Segment& segment) {
  const std::size_t index = segment.number - outputs_.front().number;
  FAWN_CHECK(index < outputs_.size() && outputs_[index].number == segment.number);
  return outputs_[index];
}

Job<> Appender::open_output(Segment& segment) {
  for (;;) {
    const Job<FilePtr> creation =
        spare_.is_started() ? std::move(spare_) : create_file(segment.number);
    const Result<FilePtr> file = co_await creation;
    if (file) {
      outputs_.push_back({segment.number, *file, std::exchange(spare_bytes_, 0)});
      core_.files.keep(segment, FileKind::segment, *file);
      co_return {};
    }
    if (file.error().code != ErrorCode::no_space) {
      co_return file.error();
    }
    FAWN_TRY(co_await wait_for_room(FileHeader::bytes));
  }
}

Job<FilePtr> Appender::create_file(std::uint32_t number) {
  const FileName name{FileKind::segment, number};
  FAWN_LET(file, co_await core_.directory.create(name, core_.options.direct_reads));
  const Result<> synced = co_await core_.directory.sync();
  if (!synced) {
    co_return Error{ErrorCode::io, synced.error().message};
  }
  // Allocating waits for the direct writes in flight, so it is best done before there are any.
  if (group_bytes_ >= small_write_bytes && core_.layout.alignment() > 1 &&
      last_segment_bytes_ > 0 && !core_.condition.is_disk_full()) {
    spare_bytes_ = last_segment_bytes_ + last_segment_bytes_ / 32;
    (void)co_await allocate(**file, spare_bytes_);
  }
  co_return file;
}

/// It only saves time, so a file system that cannot do it is no error.
Job<> Appender::allocate(File& file, std::uint64_t bytes) {
  if (!can_allocate_) {
    co_return {};
  }
  const Result<> allocated = co_await call(&File::allocate, file, bytes);
  if (allocated || allocated.error().code != ErrorCode::invalid_argument) {
    co_return allocated;
  }
  if (std::exchange(can_allocate_, false)) {
    core_.warn("the file system of " + core_.directory.path() +
               " has no fallocate, so direct writes grow their files as they go");
  }
  co_return {};
}

/// Spares the file system work on the path of a write. A sync is twice as fast over blocks that
/// were written before, and direct writes overlap only within the file's length.
Job<> Appender::prepare_blocks(Output& output, const Buffer& buffer) {
  const std::uint32_t end = buffer.offset + buffer.size;
  const auto step = static_cast<std::uint32_t>(align_down(std::min(limit_ / 8, 512u << 10), 4096));
  if (step == 0 || buffer.ends_segment || end >= limit_ || core_.condition.has_met_full_disk() ||
      output.is_housed || buffer.is_repeated) {
    co_return {};
  }
  const FilePtr file = output.file;
  Result<> result;
  if (group_bytes_ < small_write_bytes && core_.options.sync && end > output.zeroed) {
    // In step with what the segment holds, so that a small store stays small.
    const auto to = static_cast<std::uint32_t>(align_up(end + std::min(step, 4 * end), 4096));
    const std::shared_ptr<char> zeros = core_.buffers.take(to - end, core_.write_alignment());
    const std::span<const char> bytes(zeros.get(), std::fill_n(zeros.get(), to - end, '\0'));
    output.zeroed = to;
    output.allocated = std::max(output.allocated, to);
    result = co_await call(&File::write, *file, end, bytes, zeros);
  } else if (group_bytes_ >= small_write_bytes && core_.write_alignment() > 1 &&
             end > output.allocated) {
    output.allocated = std::min(end + std::max(end / 4, 4 * step), limit_);
    result = co_await allocate(*file, output.allocated);
  }
  if (!result && result.error().code != ErrorCode::no_space) {
    co_return result;
  }
  co_return {};
}

void Appender::write(Buffer& buffer, const FilePtr& file) {
  buffer.state = Buffer::State::writing;
  file->write(
      buffer.offset, {buffer.memory.get(), buffer.size}, buffer.memory,
      lifetime_.guard([this, &buffer](const Result<>& result) { on_written(buffer, result); }));
}

void Appender::on_written(Buffer& buffer, const Result<>& result) {
  FAWN_CHECK(buffer.state == Buffer::State::writing);
  core_.notify();
  if (!result && result.error().code == ErrorCode::no_space && !core_.condition.failure()) {
    // Readers have seen these records, so they cannot be refused now: the reserve makes room.
    buffer.state = Buffer::State::refused;
    has_refused_buffer_ = true;
    return advance();
  }
  if (!result) {
    core_.condition.fail(result.error());
    return;
  }
  buffer.state = Buffer::State::written;
  for (; issued_ > 0 && buffers_.front().state == Buffer::State::written; --issued_) {
    const Buffer& done = buffers_.front();
    FAWN_CHECK(written_ <= done.place() && done.size <= unwritten_bytes_);
    is_blocked_ = false;
    written_ = done.place() + done.size;
    written_groups_ = done.is_continued ? written_groups_ : written_;
    last_written_record_ = done.last_record;
    unwritten_bytes_ -= done.size;
    if (done.ends_segment) {
      Output& output = output_of(*done.segment);
      output.final_bytes = offset_of(written_);
      // Every piece is a little too long, and moving the records to another would win nothing.
      if (output.is_housed && output.allocated / 2 > output.final_bytes) {
        done.segment->unused_bytes = output.allocated - output.final_bytes;
      }
    }
    buffers_.pop_front();
  }
  if (open_buffer() != nullptr) {
    send_when_idle();
  }
  advance();
}

bool Appender::needs_sync() const {
  if (outputs_.empty() || core_.condition.failure()) {
    return false;
  }
  return outputs_.front().final_bytes != 0 || (synced_ < sync_wanted_ && synced_ < written_groups_);
}

Job<> Appender::run_syncs() {
  while (needs_sync()) {
    const Output output = outputs_.front();
    const bool is_final = output.final_bytes != 0;
    const Place reached = is_final ? place_at(output.number, output.final_bytes) : written_;
    // Where later segments have been written too, any place in the last record will do.
    const Place last_record = std::min(last_written_record_, reached - record_alignment);
    sync_started_ = core_.executor.now();
    if (is_final && output.allocated > output.final_bytes && !output.is_housed) {
      FAWN_TRY(co_await call(&File::truncate, *output.file, output.final_bytes));
    }
    FAWN_TRY(co_await call(&File::sync, *output.file));
    ++core_.counters.syncs;
    FAWN_CHECK(synced_ <= reached && reached <= written_);
    synced_ = reached;
    last_synced_record_ = last_record;
    core_.notify();
    if (open_buffer() != nullptr) {
      send_when_idle();
    }
    if (is_final) {
      outputs_.erase(outputs_.begin());
      advance();
    }
  }
  co_return {};
}

}  // namespace fawn::store
