#include "store/log/buffer_pool.hpp"

#include <sys/mman.h>

#include "store/log/bytes.hpp"

namespace fawn::store {
namespace {

constexpr std::size_t pooled_bytes_min = 48 << 10;
/// Half a MiB, and room to align a read at both ends.
constexpr std::size_t mapping_bytes = 520 << 10;
constexpr std::size_t idle_mappings_max = 12;

}  // namespace

void BufferPool::Unmap::operator()(char* memory) const {
  ::munmap(memory, mapping_bytes);
}

std::shared_ptr<char> BufferPool::take(std::size_t bytes, std::size_t alignment) {
  if (bytes < pooled_bytes_min || bytes > mapping_bytes || alignment > 4096) {
    return allocate_buffer(bytes, alignment);
  }
  if (idle_->empty()) {
    void* const memory =
        ::mmap(nullptr, mapping_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED) {
      return allocate_buffer(bytes, alignment);
    }
    idle_->emplace_back(static_cast<char*>(memory));
  }
  char* const memory = idle_->back().release();
  idle_->pop_back();
  return {memory, [pool = std::weak_ptr(idle_)](char* returned) {
            Mapping mapping(returned);
            if (const auto idle = pool.lock(); idle && idle->size() < idle_mappings_max) {
              idle->push_back(std::move(mapping));
            }
          }};
}

}  // namespace fawn::store
