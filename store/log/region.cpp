#include "store/log/region.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>

#include "store/log/bytes.hpp"

namespace fawn::store {

char* Region::allocate(std::size_t capacity) {
  if (capacity <= Region::heap_bytes_max) {
    return new char[capacity]();
  }
  void* const memory = ::mmap(nullptr, capacity, PROT_READ | PROT_WRITE,
                              MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (memory == MAP_FAILED) {
    throw std::bad_alloc();
  }
  // Neighbouring regions become one mapping, and huge pages would fill their unused parts.
  ::madvise(memory, capacity, MADV_NOHUGEPAGE);
  return static_cast<char*>(memory);
}

Region::Region(std::size_t capacity) : memory_(allocate(capacity), Free{capacity}) {}

void Region::Free::operator()(char* memory) const {
  if (capacity <= heap_bytes_max) {
    delete[] memory;
  } else {
    ::munmap(memory, capacity);
  }
}

void Region::shrink(std::size_t bytes) {
  static const auto page_bytes = static_cast<std::size_t>(::sysconf(_SC_PAGESIZE));
  const std::size_t first = align_up(bytes, page_bytes);
  if (capacity() > heap_bytes_max && first < used_bytes_) {
    ::madvise(data() + first, used_bytes_ - first, MADV_DONTNEED);
  }
  used_bytes_ = std::min(used_bytes_, bytes);
}

}  // namespace fawn::store
