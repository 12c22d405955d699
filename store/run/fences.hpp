#pragma once

#include <algorithm>
#include <vector>

#include "store/log/bytes.hpp"
#include "store/log/region.hpp"
#include "store/position.hpp"

namespace fawn::store {

struct RunFence {
  std::uint32_t prefix = 0;
  std::uint32_t offset = FileHeader::bytes;
};

/// Turns the positions of a run's arc into prefixes of 32 bits.
struct PrefixScale {
  Position base = 0;
  unsigned shift = 0;

  std::uint32_t prefix(Position position) const {
    return static_cast<std::uint32_t>(
        std::min<Position>((position - std::min(position, base)) >> shift, UINT32_MAX));
  }
  Position position(std::uint32_t prefix) const { return base + (Position{prefix} << shift); }
};

/// Where each block of a run starts, as its file has it. No two blocks share a prefix, so a
/// position has one block.
class FenceList {
public:
  /// For positions from `arc.first` up to at most `arc.last`.
  explicit FenceList(Arc arc);
  /// Nothing unless the blocks are in order, and end at `end`.
  static std::optional<FenceList> take(Decoder& in, std::uint32_t end);

  std::size_t blocks() const { return fences_.size() - 1; }
  bool may_part(Position earlier, Position later) const {
    return scale_.prefix(earlier) != scale_.prefix(later);
  }
  /// A block that starts where the last one ended.
  void add(Position first, std::uint32_t end);
  void append_to(std::string& out) const;

private:
  friend class Fences;

  PrefixScale scale_;
  /// One more than the blocks. The last repeats the prefix before it.
  std::vector<RunFence, RegionAllocator<RunFence>> fences_{1};
};

/// The same in about half the RAM. Fences rise almost evenly, so every 32nd is kept whole, and the
/// others as the few bits by which they miss the line between two of those.
class Fences {
public:
  Fences() = default;
  explicit Fences(const FenceList& list);

  std::size_t blocks() const { return blocks_; }
  std::size_t bytes() const { return anchors_.capacity() * sizeof(RunFence) + misses_.capacity(); }
  std::size_t block_of(Position position) const;
  /// Of any block but the first.
  Position first_position(std::size_t block) const {
    return scale_.position(field_of(block, &RunFence::prefix, prefixes_));
  }
  /// Of the block, or of the end of the last.
  std::uint32_t offset(std::size_t block) const {
    return field_of(block, &RunFence::offset, offsets_);
  }

private:
  using Field = std::uint32_t RunFence::*;
  /// How one field's misses lie among a fence's bits.
  struct Column {
    std::uint32_t least = 0;
    unsigned first_bit = 0;
    unsigned bits = 0;
  };
  static constexpr std::size_t group = 32;

  std::uint32_t on_line(std::size_t block, Field field) const {
    const std::uint32_t from = anchors_[block / group].*field;
    const std::uint64_t rise = anchors_[block / group + 1].*field - from;
    return from + static_cast<std::uint32_t>(rise * (block % group) / group);
  }
  std::size_t bit_of(std::size_t block, const Column& column) const {
    return block * (prefixes_.bits + offsets_.bits) + column.first_bit;
  }
  std::uint32_t field_of(std::size_t block, Field field, const Column& column) const {
    const std::size_t bit = bit_of(block, column);
    const std::uint64_t miss =
        load<std::uint64_t>(&misses_[bit / 8]) >> bit % 8 & ~(UINT64_MAX << column.bits);
    return on_line(block, field) + column.least + static_cast<std::uint32_t>(miss);
  }
  Column measure(const FenceList& list, Field field, unsigned first_bit) const;
  void pack(const FenceList& list, Field field, const Column& column);

  PrefixScale scale_;
  std::size_t blocks_ = 0;
  Column prefixes_;
  Column offsets_;
  std::vector<RunFence> anchors_;
  std::vector<char, RegionAllocator<char>> misses_;
};

}  // namespace fawn::store
