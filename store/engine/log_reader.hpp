#pragma once

#include "store/engine/core.hpp"
#include "store/log/scanner.hpp"

namespace fawn::store {

/// Reads a segment's file. A sector that the device cannot read, while it reads others, comes back
/// as bytes that fail every checksum: it is damage like any other, and holds no work up for ever.
Scanner::Read log_reader(Core& core, FilePtr file, std::uint32_t segment);
/// The same for any of the store's files.
Job<Chunk> read_around_bad_sectors(Core& core, FilePtr file, FileName name, std::uint64_t offset,
                                   std::size_t bytes);

}  // namespace fawn::store
