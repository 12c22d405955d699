#include "store/engine/log_reader.hpp"

namespace fawn::store {
namespace {

/// Neither filler nor the zeros of a torn write.
constexpr char unreadable_byte = 0x55;
/// Errors that strike at random pass for a bad sector with a chance of 4^-12 at most.
constexpr int failures_of_a_bad_sector = 12;
constexpr std::uint64_t smallest_sector_bytes = 512;

/// Yields the bytes read. A device that is failing as a whole may come back with nothing lost, so
/// each failure counts only if a read of `witness` then succeeds.
Job<std::size_t> read_sector(FilePtr file, FilePtr witness, std::uint64_t offset,
                             std::span<char> into, BufferOwner owner) {
  for (int failures = 0; failures < failures_of_a_bad_sector; ++failures) {
    const auto got = co_await call<std::size_t>(&File::read, *file, offset, into, owner);
    if (got) {
      co_return got;
    }
    if (!co_await call<std::size_t>(&File::read, *witness, 0, into, owner)) {
      co_return got;
    }
  }
  std::fill(into.begin(), into.end(), unreadable_byte);
  co_return std::min(into.size(), file->opened_bytes() - std::min(offset, file->opened_bytes()));
}

Job<Chunk> read_by_sector(Core& core, FileName name, std::uint64_t offset, std::size_t bytes) {
  // The page cache would hide a failing device, and widen a bad sector to a page.
  const OpenMode mode{.direct = true};
  FAWN_LET(file, co_await core.directory.open(name, mode));
  FAWN_LET(witness, co_await core.directory.open(manifest_name, mode));
  const auto sector = std::max<std::uint64_t>((*file)->alignment(), smallest_sector_bytes);
  const std::uint64_t first = align_down(offset, sector);
  const std::size_t length = align_up(offset + bytes, sector) - first;
  Chunk chunk{core.buffers.take(length, sector)};
  std::size_t filled = 0;
  for (std::size_t at = 0; at < length && filled == at; at += sector) {
    const std::span<char> into(chunk.memory.get() + at, sector);
    FAWN_LET(got, co_await read_sector(*file, *witness, first + at, into, chunk.memory));
    filled += *got;
  }
  chunk.bytes =
      std::string_view(chunk.memory.get(), filled).substr(std::min(offset - first, filled), bytes);
  co_return chunk;
}

}  // namespace

Job<Chunk> read_around_bad_sectors(Core& core, FilePtr file, FileName name, std::uint64_t offset,
                                   std::size_t bytes) {
  const Result<Chunk> chunk = co_await read_range(std::move(file), offset, bytes, &core.buffers);
  if (chunk) {
    co_return chunk;
  }
  const Result<Chunk> salvaged = co_await read_by_sector(core, name, offset, bytes);
  co_return salvaged ? salvaged : chunk;
}

Scanner::Read log_reader(Core& core, FilePtr file, std::uint32_t segment) {
  return [&core, file = std::move(file), segment](std::uint64_t offset, std::size_t bytes) {
    return read_around_bad_sectors(core, file, {FileKind::segment, segment}, offset, bytes);
  };
}

}  // namespace fawn::store
