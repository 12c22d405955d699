#include "store/run/fences.hpp"

#include <gtest/gtest.h>

#include <random>

namespace fawn::store {
namespace {

struct Block {
  Position first = 0;
  std::uint32_t end = 0;
};

Fences fences_of(Arc arc, const std::vector<Block>& blocks) {
  FenceList list(arc);
  for (const Block& block : blocks) {
    list.add(block.first, block.end);
  }
  std::string bytes;
  list.append_to(bytes);
  Decoder in(bytes);
  return Fences(FenceList::take(in, blocks.back().end).value());
}

TEST(Fences, GiveEachBlockBackHoweverUnevenTheyAre) {
  for (std::uint64_t seed = 1; seed <= 400; ++seed) {
    std::mt19937_64 random(seed);
    const auto spread = [&](unsigned bits) { return 1 + (random() >> (63 - random() % bits)); };
    const std::size_t most = seed <= 100 ? seed : spread(11);
    const auto gap_bits = static_cast<unsigned>(1 + random() % 31);
    const auto length_bits = static_cast<unsigned>(1 + random() % 31);
    std::vector<Block> blocks;
    for (std::uint64_t prefix = spread(gap_bits), end = FileHeader::bytes + spread(length_bits);
         blocks.size() < most && std::max(prefix, end) <= UINT32_MAX;
         prefix += spread(gap_bits), end += spread(length_bits)) {
      blocks.push_back({prefix << 32, static_cast<std::uint32_t>(end)});
    }
    const Fences fences = fences_of({}, blocks);
    SCOPED_TRACE(seed);
    ASSERT_EQ(fences.blocks(), blocks.size());
    ASSERT_EQ(fences.offset(0), FileHeader::bytes);
    ASSERT_EQ(fences.block_of(0), 0U);
    ASSERT_EQ(fences.block_of(position_max), blocks.size() - 1);
    for (std::size_t i = 0; i < blocks.size(); ++i) {
      ASSERT_EQ(fences.offset(i + 1), blocks[i].end);
      ASSERT_EQ(fences.first_position(i), blocks[i].first);
      ASSERT_EQ(fences.block_of(blocks[i].first), i);
      ASSERT_EQ(fences.block_of(blocks[i].first - 1), i == 0 ? 0 : i - 1);
    }
  }
}

TEST(Fences, OfHashedKeysTakeUnderFiveBytesABlock) {
  constexpr std::size_t count = 20'000;
  std::mt19937_64 random(1);
  std::vector<Position> positions(7 * count);
  std::ranges::generate(positions, std::ref(random));
  std::ranges::sort(positions);
  std::vector<Block> blocks;
  for (std::uint32_t end = FileHeader::bytes; blocks.size() < count;) {
    end += static_cast<std::uint32_t>(1536 + random() % 512);
    blocks.push_back({positions[7 * blocks.size()], end});
  }
  EXPECT_LT(fences_of({}, blocks).bytes(), 5 * count);
}

}  // namespace
}  // namespace fawn::store
