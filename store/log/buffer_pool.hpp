#pragma once

#include <memory>
#include <vector>

#include "store/log/region.hpp"

namespace fawn::store {

/// Large buffers, mapped apart from the heap and used again. On the heap they would fault in afresh
/// each time, or leave holes that the process never gives back.
class BufferPool {
public:
  /// Small and very large ones come from the heap. A buffer may outlive the pool.
  std::shared_ptr<char> take(std::size_t bytes, std::size_t alignment);
  /// Returns a little idle memory to the system, since all at once would be a stall. False if there
  /// was none, beyond what is worth keeping while `is_busy`.
  bool trim(bool is_busy);

private:
  std::shared_ptr<std::vector<Region>> idle_ = std::make_shared<std::vector<Region>>();
};

}  // namespace fawn::store
