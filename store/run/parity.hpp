#pragma once

#include <span>
#include <string>
#include <string_view>

/// The body of a run is cut into pages, and the pages into stripes. Each stripe has a *guard*: a
/// checksum of each page, and the XOR of all of them. So any one page of a stripe can be rebuilt.
namespace fawn::store {

inline constexpr std::size_t stripe_pages = 64;

/// Of the guards of this many pages, from the start of a stripe.
constexpr std::uint64_t guard_bytes(std::uint64_t pages, std::uint64_t page_bytes) {
  return (pages + stripe_pages - 1) / stripe_pages * page_bytes + pages * sizeof(std::uint32_t);
}

class GuardEncoder {
public:
  explicit GuardEncoder(std::size_t page_bytes) : page_bytes_(page_bytes) {}

  /// Whole pages, in order.
  void add(std::string_view pages);
  const std::string& guards() const { return guards_; }

private:
  std::size_t page_bytes_;
  std::size_t pages_ = 0;
  std::size_t parity_at_ = 0;
  std::string guards_;
};

/// Rebuilds the page of a stripe that fails its checksum, if there is just one. Yields how many
/// failed.
std::size_t mend_stripe(std::span<char> stripe, std::string_view guard, std::size_t page_bytes);

}  // namespace fawn::store
