#include "actors/frontend/recency.hpp"

#include <algorithm>
#include <bit>

namespace fawn::actors {
namespace {

constexpr double keys_a_cell = 24;
constexpr std::size_t cells_a_step = 1 << 16;
constexpr int filled_bits = 18;
/// The rest of a filter's word counts its cell's generations.
constexpr unsigned filter_bits = 60;
constexpr std::uint64_t filter_mask = (std::uint64_t{1} << filter_bits) - 1;

/// They differ by generation. Otherwise a key whose bits are those of hot keys would stay for ever.
std::uint64_t bits_of(Position position, std::uint64_t filter) {
  const std::uint64_t hash = (position ^ position >> 32) *
                             (0x9e3779b97f4a7c15 + (filter >> filter_bits) * 0x5851f42d4c957f2e);
  const auto bit = [hash](unsigned shift) {
    return std::uint64_t{1} << ((hash >> shift & 0xfff) * filter_bits >> 12);
  };
  return bit(52) | bit(40) | bit(28);
}

bool is_in(std::uint64_t filter, Position position) {
  const std::uint64_t bits = bits_of(position, filter);
  return (filter & bits) == bits;
}

}  // namespace

/// Linear hashing: the table grows by splitting one cell at a time.
std::size_t Recency::index_of(Position position) const {
  const std::size_t span = std::bit_ceil(cells_.size());
  const std::size_t index = position & (span - 1);
  return index < cells_.size() ? index : index - span / 2;
}

void Recency::note_use(Position position) {
  Cell& cell = cells_[index_of(position)];
  const std::uint64_t bits = bits_of(position, cell.newer);
  if ((cell.newer & bits) == bits) {
    return;
  }
  if (std::popcount(cell.newer & filter_mask) >= filled_bits) {
    cell.older = cell.newer;
    cell.newer = (cell.older | filter_mask) + 1;
  }
  cell.newer |= bits_of(position, cell.newer);
}

Heat Recency::heat_of(Position position) const {
  const Cell& cell = cells_[index_of(position)];
  if (is_in(cell.newer, position)) {
    return Heat::hot;
  }
  return is_in(cell.older, position) ? Heat::warm : Heat::cold;
}

void Recency::fit(double keys) {
  const auto wanted = static_cast<std::size_t>(std::clamp(keys / keys_a_cell, 1.0, 0x1p40));
  for (std::size_t step = 0; step < cells_a_step; ++step) {
    if (cells_.size() < wanted) {
      cells_.push_back(cells_[cells_.size() - std::bit_floor(cells_.size())]);
    } else if (cells_.size() > wanted + wanted / 4 + 1) {
      cells_.pop_back();  // Its keys seem cold until they are used again.
    } else {
      return;
    }
  }
}

}  // namespace fawn::actors
