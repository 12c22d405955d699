#include "store/index/page.hpp"

#include <algorithm>
#include <numeric>

#include "store/check.hpp"

namespace fawn::store {
namespace {

constexpr unsigned growth_slots = 8;
constexpr unsigned slots_max = UINT16_MAX - growth_slots;
/// The most that one unaligned 64-bit load always covers.
constexpr unsigned word_bits = 57;

void write_bits(char* fields, unsigned at, unsigned bits, std::uint64_t value) {
  char* const word = fields + at / 8;
  const std::uint64_t field = ((std::uint64_t{1} << bits) - 1) << at % 8;
  put_fixed(word, (load<std::uint64_t>(word) & ~field) | value << at % 8);
}

}  // namespace

/// Holds by value what a store through a char pointer would otherwise force to be loaded again.
struct Page::SlotMover {
  std::uint8_t* fragments;
  char* fields;
  unsigned bits;

  void operator()(unsigned from, unsigned to) const {
    const unsigned low = std::min(bits, word_bits);
    fragments[to] = fragments[from];
    write_bits(fields, to * bits, low, read_bits(fields, from * bits, low));
    if (bits > low) {
      write_bits(fields, to * bits + low, bits - low,
                 read_bits(fields, from * bits + low, bits - low));
    }
  }
};

Page::Ptr Page::allocate(unsigned slots, unsigned remainder_bits, unsigned address_bits) {
  FAWN_CHECK(slots <= slots_max && address_bits <= address_bits_max);
  const auto capacity = static_cast<std::uint16_t>(align_up(slots, growth_slots));
  const std::size_t bytes = bytes_for(capacity, remainder_bits + address_bits);
  Ptr page(new (std::memset(::operator new(bytes), 0, bytes)) Page);
  page->capacity_ = capacity;
  page->remainder_bits_ = static_cast<std::uint8_t>(remainder_bits);
  page->address_bits_ = static_cast<std::uint8_t>(address_bits);
  return page;
}

Page::Ptr Page::build(unsigned suffix_bits, std::span<const Slot> slots) {
  std::uint64_t addresses = 0;
  std::array<std::uint16_t, buckets + 1> next{};
  for (const Slot& slot : slots) {
    addresses |= slot.address;
    ++next[slot.suffix % buckets + 1];
  }
  std::partial_sum(next.begin(), next.end(), next.begin());
  Ptr page =
      allocate(static_cast<unsigned>(slots.size()), suffix_bits - bucket_bits - fragment_bits,
               static_cast<unsigned>(std::bit_width(addresses)));
  page->starts_ = next;
  for (const Slot& slot : slots) {
    page->write_slot(next[slot.suffix % buckets]++, slot);
  }
  return page;
}

void Page::resize(Ptr& page, unsigned slots) {
  Ptr moved = allocate(slots, page->remainder_bits_, page->address_bits_);
  moved->starts_ = page->starts_;
  std::memcpy(moved->fragments(), page->fragments(), page->size());
  std::memcpy(moved->fields(), page->fields(), page->used_field_bytes());
  page = std::move(moved);
}

void Page::insert(Ptr& page, Slot slot) {
  if (slot.address > mask(page->address_bits_)) {
    std::vector<Slot> slots{slot};
    page->append_slots(slots);
    page = build(page->suffix_bits(), slots);
    return;
  }
  if (page->size() == page->capacity_) {
    resize(page, page->size() + 1);
  }
  // A bucket has no order, so each later one makes way by moving its first slot to its end.
  Page& self = *page;
  const SlotMover move{self.fragments(), self.fields(), self.field_bits()};
  unsigned hole = self.starts_[buckets]++;
  for (unsigned bucket = buckets - 1; bucket > slot.suffix % buckets; --bucket) {
    const unsigned first = self.starts_[bucket]++;
    move(first, hole);
    hole = first;
  }
  self.write_slot(hole, slot);
}

bool Page::erase(Ptr& page, Slot slot) {
  Page& self = *page;
  unsigned hole = self.size();
  self.each_match(slot.suffix, [&](unsigned match) {
    hole = self.address_at(match) == slot.address ? match : hole;
  });
  if (hole == self.size()) {
    return false;
  }
  const SlotMover move{self.fragments(), self.fields(), self.field_bits()};
  for (auto bucket = static_cast<unsigned>(slot.suffix % buckets); bucket < buckets; ++bucket) {
    const unsigned last = --self.starts_[bucket + 1];
    move(last, hole);
    hole = last;
  }
  if (self.size() + 2 * growth_slots <= self.capacity_) {
    resize(page, self.size());
  }
  return true;
}

void Page::append_slots(std::vector<Slot>& out) const {
  out.reserve(out.size() + size());
  for (unsigned bucket = 0; bucket < buckets; ++bucket) {
    for (unsigned slot = starts_[bucket]; slot < starts_[bucket + 1]; ++slot) {
      const Suffix above = Suffix{fragments()[slot]} << remainder_bits_ |
                           read_bits(fields(), slot * field_bits(), remainder_bits_);
      out.push_back({above << bucket_bits | bucket, address_at(slot)});
    }
  }
}

inline void Page::write_slot(unsigned slot, Slot contents) {
  const unsigned at = slot * field_bits();
  fragments()[slot] = fragment_of(contents.suffix);
  if (field_bits() <= word_bits) {
    write_bits(fields(), at, field_bits(),
               contents.address << remainder_bits_ | remainder_of(contents.suffix));
  } else {
    write_bits(fields(), at, remainder_bits_, remainder_of(contents.suffix));
    write_bits(fields(), at + remainder_bits_, address_bits_, contents.address);
  }
}

void Page::encode(std::string& out) const {
  append_varints(out, address_bits_);
  for (unsigned bucket = 0; bucket < buckets; ++bucket) {
    append_varints(out, starts_[bucket + 1] - starts_[bucket]);
  }
  out.append(reinterpret_cast<const char*>(fragments()), size());
  out.append(fields(), used_field_bytes());
}

Page::Ptr Page::decode(Decoder& in, unsigned suffix_bits) {
  const unsigned address_bits = in.varint32(address_bits_max);
  const unsigned remainder_bits = suffix_bits - bucket_bits - fragment_bits;
  std::array<std::uint16_t, buckets + 1> starts{};
  for (unsigned bucket = 0; bucket < buckets; ++bucket) {
    starts[bucket + 1] =
        static_cast<std::uint16_t>(starts[bucket] + in.varint32(slots_max - starts[bucket]));
  }
  const unsigned size = starts[buckets];
  const std::string_view fragments = in.bytes(size);
  const std::string_view fields = in.bytes((size * (remainder_bits + address_bits) + 7) / 8);
  if (!in.ok()) {
    return nullptr;
  }
  Ptr page = allocate(size, remainder_bits, address_bits);
  page->starts_ = starts;
  std::memcpy(page->fragments(), fragments.data(), fragments.size());
  std::memcpy(page->fields(), fields.data(), fields.size());
  return page;
}

}  // namespace fawn::store
