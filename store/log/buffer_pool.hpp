#pragma once

#include <memory>
#include <vector>

namespace fawn::store {

/// Large I/O buffers, mapped apart from the heap and used again. On the heap they would fault in
/// afresh each time, and leave holes among the index's pages that the process never gives back.
class BufferPool {
public:
  /// Other sizes come from the heap. A buffer may outlive the pool.
  std::shared_ptr<char> take(std::size_t bytes, std::size_t alignment);
  /// Returns the buffers that are not in use to the system.
  void trim() { idle_->clear(); }

private:
  struct Unmap {
    void operator()(char* memory) const;
  };
  using Mapping = std::unique_ptr<char, Unmap>;

  std::shared_ptr<std::vector<Mapping>> idle_ = std::make_shared<std::vector<Mapping>>();
};

}  // namespace fawn::store
