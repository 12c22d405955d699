#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#if defined(__SSE2__)
#include <emmintrin.h>
#endif

#include "store/log/bytes.hpp"

namespace fawn::store {

inline constexpr unsigned fragment_lanes = 16;

/// Bit i is set if byte i of the 16 at `fragments` equals `fragment`.
inline unsigned match_fragments_portably(const std::uint8_t* fragments, std::uint8_t fragment) {
  unsigned matches = 0;
  for (unsigned lane = 0; lane < fragment_lanes; ++lane) {
    matches |= (fragments[lane] == fragment ? 1u : 0u) << lane;
  }
  return matches;
}

inline unsigned match_fragments(const std::uint8_t* fragments, std::uint8_t fragment) {
#if defined(__SSE2__)
  const __m128i lanes = _mm_loadu_si128(reinterpret_cast<const __m128i*>(fragments));
  const __m128i wanted = _mm_set1_epi8(static_cast<char>(fragment));
  return static_cast<unsigned>(_mm_movemask_epi8(_mm_cmpeq_epi8(lanes, wanted)));
#else
  return match_fragments_portably(fragments, fragment);
#endif
}

/// A few hundred slots in one allocation with no empty ones between them: the starts of 32 buckets,
/// a byte of fragment a slot, then a bit-packed remainder and address a slot.
class Page {
public:
  static constexpr unsigned bucket_bits = 5;
  static constexpr unsigned buckets = 1 << bucket_bits;
  static constexpr unsigned fragment_bits = 8;
  static constexpr unsigned address_bits_max = 48;

  /// What the choice of page leaves of a hash: from the top, fragment, remainder and bucket.
  using Suffix = std::uint64_t;

  struct Slot {
    Suffix suffix = 0;
    std::uint64_t address = 0;
  };

  struct Free {
    void operator()(Page* page) const { ::operator delete(page); }
  };
  using Ptr = std::unique_ptr<Page, Free>;

  static Ptr build(unsigned suffix_bits, std::span<const Slot> slots);
  /// May move the page.
  static void insert(Ptr& page, Slot slot);
  /// False if it is not there.
  static bool erase(Ptr& page, Slot slot);

  /// Calls `visit(address)` for each slot with this suffix.
  template <class Visit>
  void find(Suffix suffix, Visit visit) const {
    each_match(suffix, [&](unsigned slot) { visit(address_at(slot)); });
  }
  template <class Visit>
  void each_address(Visit visit) const {
    for (unsigned slot = 0; slot < size(); ++slot) {
      visit(address_at(slot));
    }
  }
  [[gnu::always_inline]] void prefetch_header() const {
    __builtin_prefetch(this);
    __builtin_prefetch(&starts_.back());
  }
  /// A change moves a slot in every later bucket too.
  [[gnu::always_inline]] void prefetch_bucket(Suffix suffix, bool for_change) const {
    const unsigned first = starts_[suffix % buckets];
    const char* const field = fields() + first * field_bits() / 8;
    __builtin_prefetch(fragments() + first);
    const std::size_t bytes = for_change ? used_field_bytes() - first * field_bits() / 8 : 0;
    for (std::size_t at = 0; at <= bytes + 64; at += 64) {
      __builtin_prefetch(field + at);
    }
    for (unsigned slot = first + 64; for_change && slot < size() + 64; slot += 64) {
      __builtin_prefetch(fragments() + slot);
    }
  }
  void append_slots(std::vector<Slot>& out) const;

  unsigned size() const { return starts_[buckets]; }
  unsigned suffix_bits() const { return bucket_bits + remainder_bits_ + fragment_bits; }
  std::size_t allocated_bytes() const { return bytes_for(capacity_, field_bits()); }

  void encode(std::string& out) const;
  /// Null if it is not a page.
  static Ptr decode(Decoder& in, unsigned suffix_bits);

private:
  struct SlotMover;

  static std::size_t bytes_for(unsigned capacity, unsigned field_bits) {
    // Fragments are loaded 16 at a time and fields 8 bytes at a time, past the last one too.
    return sizeof(Page) + capacity + (capacity * field_bits + 7) / 8 + fragment_lanes;
  }
  static Ptr allocate(unsigned slots, unsigned remainder_bits, unsigned address_bits);
  static void resize(Ptr& page, unsigned slots);

  template <class Visit>
  void each_match(Suffix suffix, Visit visit) const {
    const unsigned end = starts_[suffix % buckets + 1];
    for (unsigned first = starts_[suffix % buckets]; first < end; first += fragment_lanes) {
      unsigned matches = match_fragments(fragments() + first, fragment_of(suffix));
      matches &= end - first < fragment_lanes ? (1u << (end - first)) - 1 : ~0u;
      for (; matches != 0; matches &= matches - 1) {
        const unsigned slot = first + static_cast<unsigned>(std::countr_zero(matches));
        if (read_bits(fields(), slot * field_bits(), remainder_bits_) == remainder_of(suffix)) {
          visit(slot);
        }
      }
    }
  }

  static std::uint64_t mask(unsigned bits) { return (std::uint64_t{1} << bits) - 1; }
  std::uint8_t fragment_of(Suffix suffix) const {
    return static_cast<std::uint8_t>(suffix >> (bucket_bits + remainder_bits_));
  }
  std::uint64_t remainder_of(Suffix suffix) const {
    return suffix >> bucket_bits & mask(remainder_bits_);
  }
  unsigned field_bits() const { return remainder_bits_ + address_bits_; }
  std::size_t used_field_bytes() const { return (size() * field_bits() + 7) / 8; }
  std::uint64_t address_at(unsigned slot) const {
    return read_bits(fields(), slot * field_bits() + remainder_bits_, address_bits_);
  }
  static std::uint64_t read_bits(const char* fields, unsigned at, unsigned bits) {
    return load<std::uint64_t>(fields + at / 8) >> at % 8 & mask(bits);
  }
  void write_slot(unsigned slot, Slot contents);

  const std::uint8_t* fragments() const { return reinterpret_cast<const std::uint8_t*>(this + 1); }
  std::uint8_t* fragments() { return reinterpret_cast<std::uint8_t*>(this + 1); }
  const char* fields() const { return reinterpret_cast<const char*>(this + 1) + capacity_; }
  char* fields() { return reinterpret_cast<char*>(this + 1) + capacity_; }

  std::uint16_t capacity_ = 0;
  std::uint8_t remainder_bits_ = 0;
  std::uint8_t address_bits_ = 0;
  std::array<std::uint16_t, buckets + 1> starts_{};
};

}  // namespace fawn::store
