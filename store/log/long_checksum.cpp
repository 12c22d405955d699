#include "store/log/long_checksum.hpp"

#include <xxhash.h>
#ifdef FAWN_HAS_XXH_DISPATCH
#include <xxh_x86dispatch.h>
#endif

namespace fawn::store {

std::uint32_t long_checksum(std::string_view bytes, std::uint64_t seed) {
  return static_cast<std::uint32_t>(XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed));
}

}  // namespace fawn::store
