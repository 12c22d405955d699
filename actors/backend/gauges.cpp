#include "actors/backend/gauges.hpp"

#include <algorithm>

namespace fawn::actors {
namespace {

/// So that one value too large for the disk does not mark the node as full for ever.
constexpr std::chrono::minutes shortage_memory{1};
/// Each counts the same free bytes, so none may promise them all.
constexpr std::uint64_t backends_sharing_a_disk = 4;

}  // namespace

void DiskRoom::update(const store::Health& health) {
  room_ = health.room;
  room_.puts = health.full ? 0 : room_.puts;
  lacking_bytes_ = room_.puts < lacking_bytes_ ? lacking_bytes_ : 0;
}

store::Room DiskRoom::unpromised() const {
  const auto less = [this](std::uint64_t bytes) { return bytes - std::min(bytes, *promised_); };
  return {less(room_.puts), less(room_.copies), less(room_.erases)};
}

std::uint64_t DiskRoom::promisable_puts(std::uint64_t first) const {
  const std::uint64_t share = room_.puts / (backends_sharing_a_disk * stores_);
  const std::uint64_t left = share - std::min(share, *promised_);
  // A claim whose puts were refused still holds a little, which must not keep the others out.
  const bool is_alone = *promised_ <= first / 8 && *promised_ + first <= room_.puts;
  return left >= first ? left : is_alone ? first : 0;
}

void DiskRoom::note_shortage(std::uint64_t bytes, store::Instant now) {
  if (bytes > room_.puts) {
    lacking_bytes_ = bytes;
    lacking_until_ = now + shortage_memory;
  }
}

bool DiskRoom::is_full(store::Instant now) const {
  return room_.puts == 0 || (lacking_bytes_ != 0 && now < lacking_until_);
}

}  // namespace fawn::actors
