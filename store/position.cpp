#include "store/position.hpp"

#include <xxhash.h>

namespace fawn::store {

Position position_of(std::string_view key) {
  return XXH3_64bits(key.data(), key.size());
}

}  // namespace fawn::store
