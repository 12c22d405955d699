#include "store/position.hpp"

#include <xxhash.h>

namespace fawn::store {

Position position_of(std::string_view key) {
  return XXH3_64bits(key.data(), key.size());
}

RingId ring_id_of(std::string_view key) {
  const Position leading = position_of(key);
  XXH128_canonical_t rest;
  XXH128_canonicalFromHash(&rest, XXH3_128bits_withSeed(key.data(), key.size(), 1));
  RingId id{};
  for (std::size_t i = 0; i < id.size(); ++i) {
    id[i] = i < 8 ? static_cast<std::uint8_t>(leading >> (56 - 8 * i)) : rest.digest[i - 8];
  }
  return id;
}

}  // namespace fawn::store
