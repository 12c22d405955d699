#include "store/log/buffer_pool.hpp"

#include <algorithm>

#include "store/log/bytes.hpp"

namespace fawn::store {
namespace {

/// Half a MiB, and room to align a read at both ends.
constexpr std::size_t pooled_bytes_max = 520 << 10;
constexpr std::size_t idle_regions_max = 32;
constexpr std::size_t trim_step_bytes = 128 << 10;

struct Loan {
  Loan(Region lent, std::weak_ptr<std::vector<Region>> lender)
      : region(std::move(lent)), pool(std::move(lender)) {}
  ~Loan() {
    if (const auto idle = pool.lock()) {
      idle->push_back(std::move(region));
    }
  }

  Region region;
  std::weak_ptr<std::vector<Region>> pool;
};

}  // namespace

std::shared_ptr<char> BufferPool::take(std::size_t bytes, std::size_t alignment) {
  if (bytes <= Region::heap_bytes_max || bytes > pooled_bytes_max || alignment > 4096) {
    return allocate_buffer(bytes, alignment);
  }
  // Only one of about this size, or in time every buffer would be as large as the largest.
  const auto fit = std::find_if(idle_->rbegin(), idle_->rend(), [&](const Region& region) {
    return std::bit_ceil(region.used_bytes()) == std::bit_ceil(bytes);
  });
  const bool has_fit = fit != idle_->rend();
  const auto loan =
      std::make_shared<Loan>(has_fit ? std::move(*fit) : Region(pooled_bytes_max), idle_);
  if (has_fit) {
    idle_->erase(std::next(fit).base());
  }
  loan->region.use(bytes);
  return {loan, loan->region.data()};
}

bool BufferPool::trim(bool is_busy) {
  if (idle_->size() <= (is_busy ? idle_regions_max : 0)) {
    return false;
  }
  if (Region& coldest = idle_->front(); coldest.used_bytes() > trim_step_bytes) {
    coldest.shrink(coldest.used_bytes() - trim_step_bytes);
  } else {
    idle_->erase(idle_->begin());
  }
  return true;
}

}  // namespace fawn::store
