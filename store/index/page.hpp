#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#if defined(__SSE2__)
#include <emmintrin.h>
#endif

#include "store/log/bytes.hpp"
#include "store/prefetch.hpp"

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

/// A few hundred slots with no empty ones between them: this header, a byte of fragment a slot,
/// then a bit-packed remainder and address a slot. The slots are in 32 buckets, but for the newest
/// few, the *tail*. So an insert touches three cache lines, and one in 16 moves the rest.
///
/// A page lies in memory that another owns, with `overreach_bytes` to spare after the last page.
class Page {
public:
  static constexpr unsigned bucket_bits = 5;
  static constexpr unsigned buckets = 1 << bucket_bits;
  static constexpr unsigned fragment_bits = 8;
  static constexpr unsigned address_bits_max = 48;
  static constexpr unsigned slots_max = 65'000;
  /// Fragments are loaded 16 at a time and fields 8 bytes at a time, past the last one too.
  static constexpr std::size_t overreach_bytes = 16;

  /// What the choice of page leaves of a hash: from the top, fragment, remainder and bucket.
  using Suffix = std::uint64_t;

  /// What a prefetch is for. `replace` is to find a slot, and then to add or erase one.
  enum class Use : std::uint8_t { find, insert, replace };

  struct Slot {
    Suffix suffix = 0;
    std::uint64_t address = 0;
  };

  struct Shape {
    unsigned capacity = 0;
    unsigned suffix_bits = 0;
    unsigned address_bits = 0;

    unsigned field_bits() const { return suffix_bits - bucket_bits - fragment_bits + address_bits; }
    std::size_t bytes() const {
      return align_up(sizeof(Page) + capacity + (capacity * field_bits() + 7) / 8, alignof(Page));
    }
  };

  /// A page as a checkpoint has it.
  struct Image {
    Shape shape;
    std::array<std::uint16_t, buckets + 1> starts{};
    std::string_view fragments;
    std::string_view fields;
  };

  /// An empty page, at the start of `shape.bytes()` bytes.
  explicit Page(Shape shape);

  /// These two need an empty page with room enough.
  void fill(std::span<const Slot> slots);
  void fill(const Image& image);
  /// The page must not be full, and the address must fit.
  void insert(Slot slot);
  /// False if it is not there.
  bool erase(Slot slot);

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
  /// Erases each slot for which `is_kept(address)` is false.
  template <class IsKept>
  void keep_if(IsKept is_kept) {
    merge_tail();
    const SlotMover move = mover();
    const unsigned remainder_bits = remainder_bits_;
    const unsigned address_bits = address_bits_;
    unsigned kept = 0;
    for (unsigned bucket = 1, slot = 0; bucket <= buckets; ++bucket) {
      for (const unsigned end = starts_[bucket]; slot < end; ++slot) {
        if (is_kept(read_bits(move.fields, slot * move.bits + remainder_bits, address_bits)) &&
            kept++ != slot) {
          move(slot, kept - 1);
        }
      }
      starts_[bucket] = static_cast<std::uint16_t>(kept);
    }
  }
  void append_slots(std::vector<Slot>& out) const;

  void prefetch_header() const {
    prefetch(this);
    prefetch(&starts_[buckets / 2]);
    prefetch(&starts_.back());
  }
  void prefetch_bucket(Suffix suffix, Use use) const {
    const unsigned first = starts_[suffix % buckets];
    const unsigned end = starts_[suffix % buckets + 1];
    prefetch(fragments() + first);
    prefetch(fragments() + first + fragment_lanes - 1);
    prefetch(fragments() + starts_[buckets]);
    prefetch(fragments() + starts_[buckets] + fragment_lanes - 1);
    if (use != Use::insert) {
      prefetch(fields() + first * field_bits() / 8);
      prefetch(fields() + (first + end) * field_bits() / 16);
      prefetch(fields() + end * field_bits() / 8);
    }
    if (use != Use::find) {
      prefetch(fields() + size() * field_bits() / 8 + 4);
    }
  }

  unsigned size() const { return starts_[buckets] + tail_size_; }
  bool is_full() const { return size() == capacity_; }
  Shape shape() const {
    return {capacity_, bucket_bits + remainder_bits_ + fragment_bits, address_bits_};
  }

  /// To move a page or change its capacity, copy these two to the start of the new page and to
  /// `sizeof(Page) + capacity` bytes into it, and call set_capacity() there.
  std::span<const char> front_bytes() const {
    return {reinterpret_cast<const char*>(this), sizeof(Page) + size()};
  }
  std::span<const char> back_bytes() const { return {fields(), (size() * field_bits() + 7) / 8}; }
  void set_capacity(unsigned capacity) { capacity_ = static_cast<std::uint16_t>(capacity); }

  void encode(std::string& out);
  static std::optional<Image> decode(Decoder& in, unsigned suffix_bits);

private:
  /// The most that one unaligned 64-bit load always covers.
  static constexpr unsigned word_bits = 57;

  /// Holds by value what a store through a char pointer would otherwise force to be loaded again.
  struct SlotMover {
    std::uint8_t* fragments;
    char* fields;
    unsigned bits;

    void operator()(unsigned from, unsigned to) const {
      const unsigned low = bits < word_bits ? bits : word_bits;
      fragments[to] = fragments[from];
      write_bits(fields, to * bits, low, read_bits(fields, from * bits, low));
      if (bits > low) {
        write_bits(fields, to * bits + low, bits - low,
                   read_bits(fields, from * bits + low, bits - low));
      }
    }
  };

  template <class Visit>
  void each_match(Suffix suffix, Visit visit) const {
    const auto visit_lanes = [&](unsigned first, unsigned lanes) {
      lanes &= match_fragments(fragments() + first, fragment_of(suffix));
      for (; lanes != 0; lanes &= lanes - 1) {
        const unsigned slot = first + static_cast<unsigned>(std::countr_zero(lanes));
        if (read_bits(fields(), slot * field_bits(), remainder_bits_) == remainder_of(suffix)) {
          visit(slot);
        }
      }
    };
    const unsigned end = starts_[suffix % buckets + 1];
    for (unsigned first = starts_[suffix % buckets]; first < end; first += fragment_lanes) {
      visit_lanes(first, end - first < fragment_lanes ? (1u << (end - first)) - 1 : ~0u);
    }
    visit_lanes(starts_[buckets], tail_lanes_of(suffix));
  }

  /// Bit i is set if slot i of the tail belongs in this suffix's bucket.
  unsigned tail_lanes_of(Suffix suffix) const {
    return match_fragments(tail_buckets_.data(), suffix % buckets) & ((1u << tail_size_) - 1);
  }
  void merge_tail();
  void erase_from_tail(unsigned lane);
  void close_hole(unsigned hole, unsigned bucket);

  static std::uint64_t mask(unsigned bits) { return (std::uint64_t{1} << bits) - 1; }
  std::uint8_t fragment_of(Suffix suffix) const {
    return static_cast<std::uint8_t>(suffix >> (bucket_bits + remainder_bits_));
  }
  std::uint64_t remainder_of(Suffix suffix) const {
    return suffix >> bucket_bits & mask(remainder_bits_);
  }
  unsigned field_bits() const { return remainder_bits_ + address_bits_; }
  std::uint64_t address_at(unsigned slot) const {
    return read_bits(fields(), slot * field_bits() + remainder_bits_, address_bits_);
  }
  static std::uint64_t read_bits(const char* fields, unsigned at, unsigned bits) {
    return load<std::uint64_t>(fields + at / 8) >> at % 8 & mask(bits);
  }
  static void write_bits(char* fields, unsigned at, unsigned bits, std::uint64_t value) {
    char* const word = fields + at / 8;
    put_fixed(word, (load<std::uint64_t>(word) & ~(mask(bits) << at % 8)) | value << at % 8);
  }
  Slot read_slot(unsigned slot, unsigned bucket) const;
  void write_slot(unsigned slot, Slot contents);
  SlotMover mover() { return {fragments(), fields(), field_bits()}; }

  const std::uint8_t* fragments() const { return reinterpret_cast<const std::uint8_t*>(this + 1); }
  std::uint8_t* fragments() { return reinterpret_cast<std::uint8_t*>(this + 1); }
  const char* fields() const { return reinterpret_cast<const char*>(this + 1) + capacity_; }
  char* fields() { return reinterpret_cast<char*>(this + 1) + capacity_; }

  std::uint16_t capacity_;
  std::uint8_t remainder_bits_;
  std::uint8_t address_bits_;
  std::uint16_t tail_size_ = 0;
  std::array<std::uint8_t, fragment_lanes> tail_buckets_{};
  std::array<std::uint16_t, buckets + 1> starts_{};
};

}  // namespace fawn::store
