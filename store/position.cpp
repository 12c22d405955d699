#include "store/position.hpp"

#define XXH_INLINE_ALL
#include <xxhash.h>

namespace fawn::store {

Position position_of(std::string_view key) {
  return XXH3_64bits(key.data(), key.size());
}

}  // namespace fawn::store
