#include "store/tier/read_cache.hpp"

#include <algorithm>
#include <utility>

#include "store/log/bytes.hpp"

namespace fawn::store {

ReadCache::ReadCache(std::uint64_t bytes)
    : slots_(bytes / bytes_per_slot + 1),
      ring_bytes_(bytes - bytes / bytes_per_slot * sizeof(Slot)),
      ring_(new char[ring_bytes_]) {}

Found ReadCache::at(std::uint64_t offset) const {
  const char* const start = &ring_[offset % ring_bytes_];
  const auto label = load<Label>(start);
  const std::string_view key(start + sizeof label, label.key_bytes);
  return {Found::Status::hit, key, {key.data() + key.size(), label.value_bytes}, label.attributes};
}

Found ReadCache::find(Position position, std::string_view key) {
  const Slot& slot = slot_of(position);
  if (slot.offset < back_ || load<Position>(&ring_[slot.offset % ring_bytes_]) != position) {
    return {};
  }
  Found found = at(slot.offset);
  if (found.key != key) {
    return {};
  }
  if (front_ - slot.offset > ring_bytes_ / 2) {
    found.key = key;
    found.value = moving_.assign(found.value);
    fill(position, found, clock_);
  }
  return found;
}

void ReadCache::fill(Position position, const Found& hit, Clock read_at) {
  Slot& slot = slot_of(position);
  const std::uint64_t bytes = sizeof(Label) + hit.key.size() + hit.value.size();
  if (bytes > ring_bytes_ / 8 || std::max(slot.written_at, cleared_at_) > read_at) {
    return;
  }
  if (const std::uint64_t room = ring_bytes_ - front_ % ring_bytes_; room < bytes) {
    front_ += room;
  }
  slot.offset = std::exchange(front_, front_ + bytes);
  back_ = std::max(back_, front_ - std::min(front_, ring_bytes_));
  const Label label{position, hit.attributes, static_cast<std::uint32_t>(hit.key.size()),
                    static_cast<std::uint32_t>(hit.value.size())};
  char* const key = put_fixed(&ring_[slot.offset % ring_bytes_], label);
  hit.value.copy(key + hit.key.copy(key, hit.key.size()), hit.value.size());
}

void ReadCache::on_write(const Write& write) {
  slot_of(write.position) = {0, ++clock_};
  if (write.kind == Write::Kind::put) {
    fill(write.position, {Found::Status::hit, write.key, write.value, write.attributes}, clock_);
  }
}

void ReadCache::clear() {
  back_ = front_;
  cleared_at_ = ++clock_;
}

}  // namespace fawn::store
