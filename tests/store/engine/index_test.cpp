// The index's use of memory.

#include "store/index/index.hpp"

#include <gtest/gtest.h>

#include <random>
#include <utility>

namespace fawn::store {
namespace {

bool index_has(const Index& index, Position position, std::uint64_t address) {
  bool is_found = false;
  index.find(position, [&](std::uint64_t found) { is_found = is_found || found == address; });
  return is_found;
}

TEST(Index, KeepsItsSlotsAndItsSizeThroughOverwritesPackingAndErases) {
  constexpr std::uint64_t keys = 100'000;
  std::mt19937_64 random(2);
  Index index(3);
  std::vector<std::uint64_t> addresses(keys);
  std::uint64_t next = 0;
  for (Position key = 0; key < keys; ++key) {
    index.insert(key, addresses[key] = next += 8);
    ASSERT_LT(index.bytes(), 7 * key + 30'000);
  }
  for (std::uint64_t i = 0; i < keys; ++i) {
    const Position key = random() % keys;
    index.insert(key, next += 8);
    ASSERT_TRUE(index.erase(key, std::exchange(addresses[key], next)));
  }
  const std::uint64_t loose = index.bytes();
  for (std::size_t page = 0; page < index.page_count();) {
    page = index.pack(page);
  }
  EXPECT_LT(index.bytes(), loose);
  EXPECT_LT(index.bytes(), 6.4 * keys);
  for (Position key = 0; key < keys; ++key) {
    ASSERT_TRUE(index_has(index, key, addresses[key]));
    ASSERT_TRUE(index.erase(key, addresses[key]));
    ASSERT_LT(index.bytes(), 8 * (keys - key) + 30'000);
  }
}

}  // namespace
}  // namespace fawn::store
