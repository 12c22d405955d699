#include "store/merge/run_files.hpp"

#include "store/engine/log_reader.hpp"

namespace fawn::store {

/// What a file that is cut short lacks comes back as filler, which the guards then refuse.
Job<std::string> RunFiles::read_exactly(RunPtr run, std::uint64_t offset, std::size_t bytes) {
  FAWN_LET(file, co_await core_.files.open(run));
  FAWN_LET(chunk, co_await read_around_bad_sectors(core_, *file, run->name(), offset, bytes));
  std::string read(chunk->bytes);
  read.resize(bytes, filler);
  co_return read;
}

Job<RunFiles::Stripe> RunFiles::read_stripe(RunPtr run, std::uint64_t number) {
  const RunShape& shape = run->shape;
  const std::uint64_t first = number * stripe_pages;
  const std::uint64_t pages =
      std::min<std::uint64_t>(stripe_pages, shape.body_bytes / shape.page_bytes - first);
  const Job<std::string> reading_guard =
      read_exactly(run, shape.body_bytes + guard_bytes(first, shape.page_bytes),
                   guard_bytes(pages, shape.page_bytes));
  FAWN_LET(body, co_await read_exactly(run, first * shape.page_bytes, pages * shape.page_bytes));
  FAWN_LET(guard, co_await reading_guard);
  Stripe stripe{std::move(*body), std::move(*guard)};
  co_return stripe;
}

void RunFiles::note_wear(Run& run, std::uint64_t offset, std::uint64_t bytes) {
  core_.condition.note(Finding::Kind::rebuildable, run.name(), offset, bytes);
  if (!std::exchange(run.is_worn, true) && on_wear) {
    on_wear();
  }
}

Job<Chunk> RunFiles::read_mended(RunPtr run, std::uint32_t offset, std::uint32_t end) {
  const std::uint64_t stripe_bytes = stripe_pages * run->shape.page_bytes;
  Chunk chunk{allocate_buffer(end - offset, 1)};
  chunk.bytes = {chunk.memory.get(), end - offset};
  for (std::uint64_t at = offset; at < end;) {
    const std::uint64_t start = align_down(at, stripe_bytes);
    FAWN_LET(stripe, co_await read_stripe(run, at / stripe_bytes));
    if (mend_stripe(stripe->body, stripe->guard, run->shape.page_bytes) > 0) {
      note_wear(*run, start, stripe->body.size());
    }
    at += stripe->body.copy(chunk.memory.get() + (at - offset), end - at, at - start);
  }
  co_return chunk;
}

/// The payload of the block at `offset`.
Job<std::optional<Chunk>> RunFiles::read_sound(RunPtr run, std::uint32_t offset,
                                               std::uint32_t end) {
  FAWN_LET(file, co_await core_.files.open(run));
  Result<Chunk> chunk = co_await read_range(*file, offset, end - offset, &core_.buffers);
  for (bool is_mended = false;; is_mended = true) {
    Decoder in(chunk ? chunk->bytes : "");
    std::optional<Chunk> sound;
    if (const auto payload =
            take_block(in, run_seed(core_.layout.salt(), run->shape.number, offset))) {
      sound = {chunk->memory, *payload};
    }
    if (sound || is_mended) {
      co_return sound;
    }
    chunk = co_await read_mended(run, offset, end);
    FAWN_TRY(chunk);
  }
}

Job<RunPtr> RunFiles::load(RunShape shape) {
  const auto run = std::make_shared<Run>();
  run->shape = shape;
  const auto footer = co_await read_sound(run, shape.fences_at, shape.filter_at);
  if (footer && *footer && decode_run_footer((*footer)->bytes, *run)) {
    disk_bytes_ += shape.file_bytes();
    co_return run;
  }
  core_.files.close(*run);
  co_return footer ? Error{ErrorCode::damaged, "damaged run"} : footer.error();
}

Job<> RunFiles::load_filter(RunPtr run) {
  FAWN_LET(filter, co_await read_sound(run, run->shape.filter_at, run->shape.body_bytes));
  if (*filter && (*filter)->bytes.size() >= Filter::line_bytes) {
    run->filter = Filter((*filter)->bytes);
  }
  co_return {};
}

std::optional<BlockCursor> RunFiles::open_block(const Run& run, std::size_t block,
                                                std::string_view bytes) const {
  return BlockCursor::open(
      bytes, run_seed(core_.layout.salt(), run.shape.number, run.fences.offset(block)));
}

Job<std::optional<Chunk>> RunFiles::read_block(RunPtr run, std::size_t block) {
  const std::uint32_t offset = run->fences.offset(block);
  FAWN_LET(file, co_await core_.files.open(run));
  const Result<Chunk> chunk =
      co_await read_range(*file, offset, run->fences.offset(block + 1) - offset);
  if (chunk && open_block(*run, block, chunk->bytes)) {
    co_return std::optional(*chunk);
  }
  co_return co_await mend_block(run, block);
}

Job<std::optional<Chunk>> RunFiles::mend_block(RunPtr run, std::size_t block) {
  const std::uint32_t offset = run->fences.offset(block);
  FAWN_LET(chunk, co_await read_mended(run, offset, run->fences.offset(block + 1)));
  if (open_block(*run, block, chunk->bytes)) {
    co_return std::optional(*chunk);
  }
  core_.condition.note(Finding::Kind::lost_records, run->name(), offset, chunk->bytes.size());
  if (run->is_salvaged || (core_.options.read_only && core_.options.salvage)) {
    core_.condition.set_incomplete(core_.condition.is_incomplete() || !run->is_salvaged);
    co_return std::optional<Chunk>();
  }
  const Error error{ErrorCode::damaged, core_.directory.path_of(run->name()) +
                                            " has more damage than its parity can mend"};
  if (!core_.options.read_only && !core_.condition.is_closed()) {
    // So that the next opening reports the loss, without reading every run. If this fails, the
    // damage is met again.
    const FileName gaps{FileKind::gaps, run->shape.number};
    (void)co_await core_.directory.create(gaps);
    (void)co_await core_.directory.sync();
    core_.condition.fail(error);
  }
  co_return error;
}

Job<bool> RunFiles::has_gaps(RunPtr run) {
  const std::uint32_t page_bytes = run->shape.page_bytes;
  for (std::uint64_t number = 0; number * stripe_pages * page_bytes < run->shape.body_bytes;
       ++number) {
    FAWN_LET(stripe, co_await read_stripe(run, number));
    if (mend_stripe(stripe->body, stripe->guard, page_bytes) > 1) {
      co_return true;
    }
  }
  co_return false;
}

Job<> RunFiles::check(RunPtr run, std::function<Job<>(std::size_t)> pace) {
  const RunShape& shape = run->shape;
  const std::uint64_t stripe_bytes = stripe_pages * shape.page_bytes;
  for (std::uint64_t at = 0; at < shape.body_bytes; at += stripe_bytes) {
    FAWN_LET(stripe, co_await read_stripe(run, at / stripe_bytes));
    GuardEncoder expected(shape.page_bytes);
    expected.add(stripe->body);
    if (expected.guards() != stripe->guard) {
      note_wear(*run, at, stripe->body.size());
    }
    const Job<> paced = pace(stripe->body.size());
    FAWN_TRY(co_await paced);
  }
  FAWN_LET(trailer, co_await read_exactly(run, shape.trailer_at(), RunShape::trailer_bytes));
  if (*trailer !=
      encode_run_trailer({run->facts.arc, run->facts.cut, shape}, core_.layout.salt())) {
    note_wear(*run, shape.trailer_at(), trailer->size());
  }
  co_return {};
}

}  // namespace fawn::store
