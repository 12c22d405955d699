#pragma once

namespace fawn::store {

// Use these and not the bare builtin. GCC takes a function that only prefetches to have no effect,
// and drops the call; the empty statement gives it one.

inline void prefetch(const void* address) {
  __builtin_prefetch(address);
  asm volatile("");
}

inline void prefetch_to_write(const void* address) {
  __builtin_prefetch(address, 1);
  asm volatile("");
}

}  // namespace fawn::store
