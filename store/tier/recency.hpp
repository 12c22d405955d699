#pragma once

#include <algorithm>
#include <vector>

#include "store/position.hpp"

namespace fawn::store {

/// The recency bit vector: which keys were read since recycling last met them. The index's slots
/// move, so a key's bit is chosen by its position; a few keys share one.
class Recency {
public:
  /// Grows to four bits or more for each of `keys`.
  void fit(std::uint64_t keys) {
    while (words_.size() * 64 < 4 * keys) {
      const auto size = static_cast<std::ptrdiff_t>(words_.size());
      words_.resize(2 * words_.size());
      std::copy_n(words_.begin(), size, words_.begin() + size);
    }
  }

  void set(Position position) { word_of(position) |= bit_of(position); }

  /// Clears the bit, and yields what it was.
  bool take(Position position) {
    std::uint64_t& word = word_of(position);
    const bool was_set = (word & bit_of(position)) != 0;
    word &= ~bit_of(position);
    return was_set;
  }

  std::uint64_t bytes() const { return words_.size() * sizeof(std::uint64_t); }

private:
  static std::uint64_t bit_of(Position position) { return std::uint64_t{1} << position % 64; }
  std::uint64_t& word_of(Position position) { return words_[position / 64 & (words_.size() - 1)]; }

  std::vector<std::uint64_t> words_ = std::vector<std::uint64_t>(64);
};

}  // namespace fawn::store
