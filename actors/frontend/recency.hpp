#pragma once

#include <cstdint>
#include <deque>

#include "actors/ring/ids.hpp"

namespace fawn::actors {

enum class Heat : std::uint8_t { cold, warm, hot };

/// Which keys have been used lately, in two thirds of a byte a key. About 24 keys share a cell of
/// two Bloom filters. A use enters the newer one. Once that has about seven keys, it becomes the
/// older one, and the newer starts empty. So each cell ages by itself, and nothing stops the loop
/// to clear or to resize a large table. A cold key may seem hotter than it is.
class Recency {
public:
  void note_use(Position position);
  Heat heat_of(Position position) const;
  /// Takes a bounded step towards the size for so many keys, and keeps what it knows.
  void fit(double keys);
  std::size_t bytes() const { return cells_.size() * sizeof(Cell); }

private:
  struct Cell {
    std::uint64_t newer = 0;
    std::uint64_t older = 0;
  };

  std::size_t index_of(Position position) const;

  std::deque<Cell> cells_{Cell{}};
};

}  // namespace fawn::actors
