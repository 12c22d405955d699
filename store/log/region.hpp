#pragma once

#include <cstddef>
#include <memory>

namespace fawn::store {

/// Memory that is mapped apart from the heap. Only what has been touched is resident, and it can be
/// given back, which the holes in a heap cannot. A small one comes from the heap after all.
class Region {
public:
  static constexpr std::size_t heap_bytes_max = 8 << 10;

  Region() = default;
  /// Throws std::bad_alloc.
  explicit Region(std::size_t capacity);

  char* data() const { return memory_.get(); }
  std::size_t capacity() const { return memory_.get_deleter().capacity; }
  /// As far as it may have been touched.
  std::size_t used_bytes() const { return used_bytes_; }

  /// The first `bytes` are about to be used.
  void use(std::size_t bytes) { used_bytes_ = bytes > used_bytes_ ? bytes : used_bytes_; }
  /// Gives back all but the first `bytes`.
  void shrink(std::size_t bytes);

private:
  template <class T>
  friend struct RegionAllocator;

  static char* allocate(std::size_t capacity);
  struct Free {
    std::size_t capacity;
    void operator()(char* memory) const;
  };

  std::unique_ptr<char, Free> memory_{nullptr, Free{0}};
  std::size_t used_bytes_ = 0;
};

/// For a container that is large for a short time, and would leave a hole in the heap.
template <class T>
struct RegionAllocator {
  using value_type = T;

  RegionAllocator() = default;
  template <class Other>
  RegionAllocator(const RegionAllocator<Other>&) {}

  T* allocate(std::size_t count) {
    return reinterpret_cast<T*>(Region::allocate(count * sizeof(T)));
  }
  void deallocate(T* memory, std::size_t count) {
    Region::Free{count * sizeof(T)}(reinterpret_cast<char*>(memory));
  }
  bool operator==(const RegionAllocator&) const = default;
};

}  // namespace fawn::store
