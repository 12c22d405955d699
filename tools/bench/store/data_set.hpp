#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace fawn::tools {

/// Sixteen hexadecimal digits.
struct BenchKey {
  std::array<char, 16> digits;
  std::string_view view() const { return {digits.data(), digits.size()}; }
};

/// The records that every store is given. Keys are in no order, and values cannot be compressed.
/// Both follow from a number, so the benchmark holds no copy of them.
class DataSet {
public:
  DataSet(std::uint64_t keys, std::size_t value_bytes);

  std::uint64_t keys() const { return keys_; }
  std::uint64_t bytes() const { return keys_ * (sizeof(BenchKey) + value_bytes_); }
  /// How many records make a batch of a bulk load.
  std::size_t batch_keys() const;

  /// Numbers from keys() up give keys that are absent.
  static BenchKey key(std::uint64_t number);
  /// The number of a present key, spread evenly as `draw` counts up.
  std::uint64_t pick(std::uint64_t draw) const;
  std::vector<BenchKey> sorted_keys() const;
  std::string_view value_of(std::string_view key) const;
  /// Throws unless `found` is the value of a present key, or nothing for an absent one.
  void check(std::string_view key, bool is_present, std::optional<std::string_view> found) const;

private:
  std::uint64_t keys_;
  std::size_t value_bytes_;
  std::string noise_;
};

}  // namespace fawn::tools
