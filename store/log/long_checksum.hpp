#pragma once

#include <cstdint>
#include <string_view>

namespace fawn::store {

/// The same as checksum(), with the widest vectors that the processor has. It needs a file of its
/// own, since xxHash cannot be both inlined and dispatched in one.
std::uint32_t long_checksum(std::string_view bytes, std::uint64_t seed);

}  // namespace fawn::store
