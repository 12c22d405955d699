#include "tools/bench/store/data_set.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cstring>
#include <stdexcept>

namespace fawn::tools {
namespace {

constexpr std::size_t distinct_values = 1 << 16;
constexpr std::size_t batch_bytes = 1 << 20;

/// Each step can be undone, so no two numbers give the same result.
std::uint64_t scramble(std::uint64_t number) {
  for (int round = 0; round < 3; ++round) {
    number = (number + 1) * 0x9e3779b97f4a7c15;
    number ^= number >> 32;
  }
  return number;
}

BenchKey spell(std::uint64_t bits) {
  BenchKey key{};
  for (std::size_t i = key.digits.size(); i-- > 0; bits >>= 4) {
    key.digits[i] = "0123456789abcdef"[bits & 15];
  }
  return key;
}

}  // namespace

DataSet::DataSet(std::uint64_t keys, std::size_t value_bytes)
    : keys_(keys), value_bytes_(value_bytes), noise_(distinct_values + value_bytes, '\0') {
  for (std::size_t i = 0; i < noise_.size(); ++i) {
    noise_[i] = static_cast<char>(scramble(i));
  }
}

std::size_t DataSet::batch_keys() const {
  return std::clamp<std::size_t>(batch_bytes / (sizeof(BenchKey) + value_bytes_), 1, 1024);
}

BenchKey DataSet::key(std::uint64_t number) {
  return spell(scramble(number));
}

std::uint64_t DataSet::pick(std::uint64_t draw) const {
  return scramble(~draw) % keys_;
}

std::vector<BenchKey> DataSet::sorted_keys() const {
  std::vector<std::uint64_t> bits(keys_);
  for (std::uint64_t number = 0; number < keys_; ++number) {
    bits[number] = scramble(number);
  }
  std::sort(bits.begin(), bits.end());
  std::vector<BenchKey> sorted(keys_);
  std::transform(bits.begin(), bits.end(), sorted.begin(), spell);
  return sorted;
}

std::string_view DataSet::value_of(std::string_view key) const {
  std::uint64_t ending = 0;
  std::memcpy(&ending, key.data() + key.size() - sizeof ending, sizeof ending);
  return {noise_.data() + scramble(ending) % distinct_values, value_bytes_};
}

void DataSet::check(std::string_view key, bool is_present,
                    std::optional<std::string_view> found) const {
  if (is_present ? found != value_of(key) : found.has_value()) {
    throw std::runtime_error(
        fmt::format("key {} {}", key, found ? "has the wrong value" : "has been lost"));
  }
}

}  // namespace fawn::tools
