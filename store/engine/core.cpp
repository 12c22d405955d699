#include "store/engine/core.hpp"

#include <algorithm>

#include "store/check.hpp"

namespace fawn::store {

Core::Core(Executor& executor, Disk& disk, EngineOptions options)
    : own_options_(std::move(options)),
      executor(executor),
      disk(disk),
      directory(disk, this->options.directory),
      files(directory, this->options) {}

void Core::adopt(const Manifest& manifest) {
  layout.adopt(manifest);
  // Tiny segments are for tests, which want pages to split and join often too.
  index = Index(manifest.salt,
                static_cast<unsigned>(std::min<std::uint64_t>(options.segment_bytes / 256, 384)));
}

void Core::set_budgets(std::uint64_t flash_bytes, std::uint64_t index_bytes) {
  own_options_.tiering.flash_bytes = flash_bytes;
  own_options_.tiering.index_bytes = index_bytes;
}

std::uint32_t Core::write_alignment() const {
  const std::uint32_t alignment = layout.alignment();
  // Devices accept sectors, but write whole pages several times faster.
  return alignment > 1 && options.segment_bytes >= 1 << 20 ? std::max(alignment, 4096u) : alignment;
}

std::size_t Core::slice_bytes() const {
  return std::min<std::size_t>(options.segment_bytes / 2, 128 << 10);
}

void Core::admit(Segment& segment, std::uint32_t offset, Position position,
                 std::uint32_t record_bytes) {
  FAWN_CHECK(!segment.is_retired);
  index.insert(position, segments.assign(segment, offset, record_bytes));
  ++segment.live_records;
  segment.live_bytes += record_bytes;
  counters.live_bytes += record_bytes;
}

void Core::evict(Segment& segment, Address address, Position position, std::uint32_t record_bytes) {
  if (segment.is_retired || !index.erase(position, address)) {
    return;
  }
  FAWN_CHECK(segment.live_records > 0 && segment.live_bytes <= counters.live_bytes);
  const std::uint64_t freed = --segment.live_records == 0
                                  ? segment.live_bytes
                                  : std::min<std::uint64_t>(record_bytes, segment.live_bytes);
  segment.live_bytes -= freed;
  counters.live_bytes -= freed;
}

std::optional<Address> Core::address_of(const Segment& segment, std::uint32_t offset,
                                        Position position) const {
  std::optional<Address> found;
  index.find(position, [&](Address address) {
    const Location location = segments.locate(address);
    if (location.segment == &segment && location.offset == offset) {
      found = address;
    }
  });
  return found;
}

bool Core::has_candidates(Position position, Place from) const {
  bool found = false;
  index.find(position,
             [&](Address address) { found = found || segments.locate(address).place() >= from; });
  return found;
}

void Core::note_tail(const Head& head, Place place, bool is_first) {
  Partition& partition = partitions.note_change(head.position, place + 1);
  Tail& tail = partition.tail;
  if (!is_item(head.kind)) {
    if (!horizons.needs_marker(head.position)) {
      return;
    }
    ++tail.markers;
    tail.marker_bytes += head.record_bytes();
  }
  if (is_first) {
    tail.bytes += head.record_bytes();
    partitions.guess_hidden(tail, partition.run, head.position, head.kind);
  }
}

void Core::warn(std::string_view line) const {
  if (options.warn) {
    options.warn(line);
  }
}

void Core::inform(std::string_view line) const {
  if (options.inform) {
    options.inform(line);
  }
}

void Core::notify() {
  if (std::exchange(is_notified_, true)) {
    return;
  }
  executor.post(lifetime_.guard([this] {
    is_notified_ = false;
    for (const Task& waiter : std::exchange(waiters_, {})) {
      waiter();
    }
    if (const Task last = listener_) {
      last();  // May destroy this.
    }
  }));
}

Wakeup Core::changed() {
  Wakeup wakeup;
  waiters_.emplace_back(wakeup.callback());
  return wakeup;
}

}  // namespace fawn::store
