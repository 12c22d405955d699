#include "store/index/page.hpp"

#include <algorithm>
#include <numeric>

namespace fawn::store {
namespace {

/// Moves the bits from `first` up to `end` higher by `distance`, a word at a time. Reads up to 8
/// bytes before `bytes` and after the last bit.
void move_bits_up(char* bytes, unsigned first, unsigned end, unsigned distance) {
  if (first == end) {
    return;
  }
  const char* const source = bytes - (distance + 7) / 8;
  const unsigned shift = -distance % 8;
  const auto moved_to = [&](unsigned at) {
    return load<std::uint64_t>(source + at) >> shift | load<std::uint64_t>(source + at + 1)
                                                           << (8 - shift);
  };
  const unsigned lowest = (first + distance) / 64 * 8;
  const unsigned highest = (end + distance - 1) / 64 * 8;
  const std::uint64_t below = ~(UINT64_MAX << (first + distance) % 64);
  const std::uint64_t above = ~(UINT64_MAX >> -(end + distance) % 64);
  const auto kept_below = load<std::uint64_t>(bytes + lowest) & below;
  const std::uint64_t last = moved_to(lowest) & ~below;
  const auto kept_above = load<std::uint64_t>(bytes + highest) & above;
  if (lowest == highest) {
    put_fixed(bytes + lowest, kept_below | (last & ~above) | kept_above);
    return;
  }
  put_fixed(bytes + highest, (moved_to(highest) & ~above) | kept_above);
  for (unsigned at = highest - 8; at > lowest; at -= 8) {
    put_fixed(bytes + at, moved_to(at));
  }
  put_fixed(bytes + lowest, kept_below | last);
}

/// Packs numbers from the lowest bit on, with no load of what it has just stored.
class BitWriter {
public:
  explicit BitWriter(char* to) : to_(to) {}

  void put(std::uint64_t value, unsigned bits) {
    word_ |= value << used_;
    used_ += bits;
    if (used_ >= 64) {
      to_ = put_fixed(to_, word_);
      used_ -= 64;
      word_ = value >> (bits - used_);
    }
  }
  void finish() { std::memcpy(to_, &word_, (used_ + 7) / 8); }

private:
  char* to_;
  std::uint64_t word_ = 0;
  unsigned used_ = 0;
};

}  // namespace

Page::Page(Shape shape)
    : capacity_(static_cast<std::uint16_t>(shape.capacity)),
      remainder_bits_(static_cast<std::uint8_t>(shape.suffix_bits - bucket_bits - fragment_bits)),
      address_bits_(static_cast<std::uint8_t>(shape.address_bits)) {}

inline Page::Slot Page::read_slot(unsigned slot, unsigned bucket) const {
  const Suffix above = Suffix{fragments()[slot]} << remainder_bits_ |
                       read_bits(fields(), slot * field_bits(), remainder_bits_);
  return {above << bucket_bits | bucket, address_at(slot)};
}

inline void Page::write_slot(unsigned slot, Slot contents) {
  const SlotMover to = mover();
  const unsigned remainder_bits = remainder_bits_;
  const std::uint64_t remainder = remainder_of(contents.suffix);
  to.fragments[slot] = fragment_of(contents.suffix);
  if (to.bits <= word_bits) {
    write_bits(to.fields, slot * to.bits, to.bits, contents.address << remainder_bits | remainder);
  } else {
    write_bits(to.fields, slot * to.bits, remainder_bits, remainder);
    write_bits(to.fields, slot * to.bits + remainder_bits, address_bits_, contents.address);
  }
}

void Page::fill(std::span<const Slot> slots) {
  std::array<std::uint16_t, buckets + 1> next{};
  for (const Slot& slot : slots) {
    ++next[slot.suffix % buckets + 1];
  }
  std::partial_sum(next.begin(), next.end(), next.begin());
  starts_ = next;
  std::vector<std::uint16_t> order(slots.size());
  for (std::size_t i = 0; i < slots.size(); ++i) {
    order[next[slots[i].suffix % buckets]++] = static_cast<std::uint16_t>(i);
  }
  const Page header = *this;  // Which no store below can change.
  std::uint8_t* fragment = fragments();
  BitWriter out(fields());
  for (const std::uint16_t i : order) {
    *fragment++ = header.fragment_of(slots[i].suffix);
    out.put(header.remainder_of(slots[i].suffix), header.remainder_bits_);
    out.put(slots[i].address, header.address_bits_);
  }
  out.finish();
}

void Page::fill(const Image& image) {
  starts_ = image.starts;
  std::memcpy(fragments(), image.fragments.data(), image.fragments.size());
  std::memcpy(fields(), image.fields.data(), image.fields.size());
}

void Page::insert(Slot slot) {
  if (tail_size_ == tail_buckets_.size()) {
    merge_tail();
  }
  const unsigned end = size();
  tail_buckets_[tail_size_++] = slot.suffix % buckets;
  write_slot(end, slot);
}

void Page::merge_tail() {
  const unsigned count = tail_size_;
  if (count == 0) {
    return;
  }
  const SlotMover slots = mover();
  for (std::size_t at = 0; at < shape().bytes(); at += 64) {
    prefetch(reinterpret_cast<char*>(this) + at);
  }
  std::array<std::uint16_t, buckets + 1> added{};
  for (unsigned lane = 0; lane < count; ++lane) {
    ++added[tail_buckets_[lane] + 1];
  }
  std::partial_sum(added.begin(), added.end(), added.begin());
  std::array<Slot, fragment_lanes> sorted;
  std::array<std::uint16_t, buckets + 1> next = added;
  for (unsigned lane = 0; lane < count; ++lane) {
    sorted[next[tail_buckets_[lane]]++] = read_slot(starts_[buckets] + lane, tail_buckets_[lane]);
  }
  // From the last: the later buckets move up by as many slots as go in before them.
  for (unsigned rank = count, end = starts_[buckets]; rank-- > 0;) {
    const unsigned first = starts_[sorted[rank].suffix % buckets + 1];
    std::memmove(slots.fragments + first + rank + 1, slots.fragments + first, end - first);
    move_bits_up(slots.fields, first * slots.bits, end * slots.bits, (rank + 1) * slots.bits);
    write_slot(first + rank, sorted[rank]);
    end = first;
  }
  std::transform(starts_.begin(), starts_.end(), added.begin(), starts_.begin(), std::plus());
  tail_size_ = 0;
}

bool Page::erase(Slot slot) {
  unsigned hole = size();
  each_match(slot.suffix,
             [&](unsigned match) { hole = address_at(match) == slot.address ? match : hole; });
  if (hole == size()) {
    return false;
  }
  if (hole >= starts_[buckets]) {
    erase_from_tail(hole - starts_[buckets]);
  } else if (const unsigned lanes = tail_lanes_of(slot.suffix); lanes != 0) {
    // As after an overwrite, whose new slot takes the place of the old.
    const auto lane = static_cast<unsigned>(std::countr_zero(lanes));
    mover()(starts_[buckets] + lane, hole);
    erase_from_tail(lane);
  } else {
    close_hole(hole, slot.suffix % buckets);
  }
  return true;
}

void Page::erase_from_tail(unsigned lane) {
  tail_buckets_[lane] = tail_buckets_[--tail_size_];
  mover()(size(), starts_[buckets] + lane);
}

/// A bucket has no order, so each later one closes up by moving its last slot to its front.
void Page::close_hole(unsigned hole, unsigned bucket) {
  const SlotMover move = mover();
  for (; bucket < buckets; ++bucket) {
    const unsigned last = --starts_[bucket + 1];
    move(last, hole);
    hole = last;
  }
  if (tail_size_ > 0) {
    move(size(), hole);
    std::rotate(tail_buckets_.begin(), tail_buckets_.begin() + tail_size_ - 1,
                tail_buckets_.begin() + tail_size_);
  }
}

void Page::append_slots(std::vector<Slot>& out) const {
  out.resize(out.size() + size());
  const std::span<Slot> slots = std::span(out).last(size());
  for (unsigned bucket = 0; bucket < buckets; ++bucket) {
    for (unsigned slot = starts_[bucket]; slot < starts_[bucket + 1]; ++slot) {
      slots[slot] = read_slot(slot, bucket);
    }
  }
  for (unsigned lane = 0; lane < tail_size_; ++lane) {
    slots[starts_[buckets] + lane] = read_slot(starts_[buckets] + lane, tail_buckets_[lane]);
  }
}

void Page::encode(std::string& out) {
  merge_tail();
  char head[(buckets + 1) * varint_bytes_max];
  char* end = put_varint(head, address_bits_);
  for (unsigned bucket = 0; bucket < buckets; ++bucket) {
    end = put_varint(end, starts_[bucket + 1] - starts_[bucket]);
  }
  out.append(head, static_cast<std::size_t>(end - head));
  out.append(reinterpret_cast<const char*>(fragments()), size());
  out.append(fields(), back_bytes().size());
  // The bits past the last slot are whatever the memory held before.
  if (const unsigned used = size() * field_bits() % 8; used != 0) {
    out.back() = static_cast<char>(out.back() & mask(used));
  }
}

std::optional<Page::Image> Page::decode(Decoder& in, unsigned suffix_bits) {
  Image image{{.suffix_bits = suffix_bits, .address_bits = in.varint32(address_bits_max)}};
  unsigned& size = image.shape.capacity;
  for (unsigned bucket = 1; bucket <= buckets; ++bucket) {
    size += in.varint32(slots_max - size);
    image.starts[bucket] = static_cast<std::uint16_t>(size);
  }
  image.fragments = in.bytes(size);
  image.fields = in.bytes((size * image.shape.field_bits() + 7) / 8);
  return in.ok() ? std::optional(image) : std::nullopt;
}

}  // namespace fawn::store
