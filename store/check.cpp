#include "store/check.hpp"

#include <cstdio>
#include <cstdlib>

namespace fawn::store {

void check_failed(const char* condition, const char* file, int line) {
  std::fprintf(stderr, "fawn: bug: %s does not hold at %s:%d\n", condition, file, line);
  std::abort();
}

}  // namespace fawn::store
