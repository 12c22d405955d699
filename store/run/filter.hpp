#pragma once

#include <algorithm>
#include <string_view>

#include "store/log/bytes.hpp"
#include "store/log/region.hpp"
#include "store/position.hpp"
#include "store/prefetch.hpp"

namespace fawn::store {

/// A Bloom filter of a run's positions. All the bits of one position lie in one cache line.
class Filter {
public:
  static constexpr std::size_t line_bytes = 64;

  /// Lets every position through.
  Filter() = default;
  /// About 9 bits a position, which lets 1.5% of the others through.
  explicit Filter(std::size_t positions) : Filter(positions * 9 / (8 * line_bytes) + 1, nullptr) {}
  /// `bytes` are whole lines.
  explicit Filter(std::string_view bytes) : Filter(bytes.size() / line_bytes, bytes.data()) {}

  bool exists() const { return lines_ != 0; }
  std::string_view bytes() const { return {memory_.data(), lines_ * line_bytes}; }

  void add(Position position) {
    char* const line = line_of(position);
    for (std::uint64_t bits = bits_of(position), left = probes; left > 0; --left, bits >>= 9) {
      line[bits >> 3 & 63] = static_cast<char>(line[bits >> 3 & 63] | 1 << (bits & 7));
    }
  }

  void prefetch(Position position) const {
    if (exists()) {
      store::prefetch(line_of(position));
    }
  }

  bool may_hold(Position position) const {
    if (!exists()) {
      return true;
    }
    const char* const line = line_of(position);
    unsigned all = 1;
    for (std::uint64_t bits = bits_of(position), left = probes; left > 0; --left, bits >>= 9) {
      all &= static_cast<unsigned>(static_cast<std::uint8_t>(line[bits >> 3 & 63])) >> (bits & 7);
    }
    return all != 0;
  }

private:
  static constexpr unsigned probes = 6;

  Filter(std::size_t lines, const char* from) : lines_(lines), memory_(lines * line_bytes) {
    memory_.use(lines * line_bytes);
    if (from != nullptr) {
      std::copy_n(from, lines * line_bytes, memory_.data());
    } else {
      std::fill_n(memory_.data(), lines * line_bytes, '\0');
    }
  }

  static std::uint64_t bits_of(Position position) {
    return (position ^ position >> 32) * 0xd6e8feb86659fd93 >> 10;
  }
  char* line_of(Position position) const {
    return memory_.data() + ((position * 0x9e3779b97f4a7c15 >> 32) * lines_ >> 32) * line_bytes;
  }

  std::size_t lines_ = 0;
  Region memory_;
};

}  // namespace fawn::store
