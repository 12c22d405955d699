#pragma once

#include <algorithm>
#include <deque>
#include <vector>

#include "store/log/bytes.hpp"
#include "store/log/region.hpp"
#include "store/position.hpp"

namespace fawn::store {

/// First in, first out. A restart may queue a byte for each key in the store, so a long queue lies
/// apart from the heap, which would not give the memory back.
class PositionQueue {
public:
  std::size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }

  void push_back(Position position) {
    if (blocks_.empty() || blocks_.back().end == blocks_.back().memory.capacity()) {
      blocks_.push_back({Region(size_ < short_positions ? short_block_bytes : long_block_bytes)});
    }
    put_fixed(blocks_.back().memory.data() + blocks_.back().end, position);
    blocks_.back().end += sizeof position;
    ++size_;
  }

  /// The oldest, or all if there are fewer.
  std::vector<Position> front(std::size_t count) const {
    std::vector<Position> positions;
    positions.reserve(std::min(count, size_));
    for (auto block = blocks_.begin(); block != blocks_.end() && count > 0; ++block) {
      for (std::size_t at = block->first; at < block->end && count > 0; at += sizeof(Position)) {
        positions.push_back(load<Position>(block->memory.data() + at));
        --count;
      }
    }
    return positions;
  }

  void pop_front(std::size_t count) {
    for (size_ -= count; count > 0; --count) {
      if ((blocks_.front().first += sizeof(Position)) == blocks_.front().end) {
        blocks_.pop_front();
      }
    }
  }

private:
  static constexpr std::size_t short_positions = 512;
  static constexpr std::size_t short_block_bytes = 512;
  static constexpr std::size_t long_block_bytes = 64 << 10;

  struct Block {
    Region memory;
    std::size_t first = 0;
    std::size_t end = 0;
  };

  std::deque<Block> blocks_;
  std::size_t size_ = 0;
};

}  // namespace fawn::store
