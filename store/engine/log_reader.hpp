#pragma once

#include "store/engine/core.hpp"
#include "store/log/scanner.hpp"

namespace fawn::store {

/// Reads a segment's file. A sector that the device cannot read, while it reads others, comes back
/// as bytes that fail every checksum: it is damage like any other, and holds no work up for ever.
Scanner::Read log_reader(Core& core, FilePtr file, std::uint32_t segment);

}  // namespace fawn::store
