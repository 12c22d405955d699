#include "actors/ring/striping.hpp"

#include <gtest/gtest.h>

#include <random>

namespace fawn::actors {
namespace {

TEST(Striping, CellsTileTheRing) {
  for (const unsigned cells : {1U, 2U, 3U, 7U, 640U, cells_max}) {
    Position next = 0;
    for (unsigned cell = 0; cell < cells; ++cell) {
      const Arc arc = cell_arc(cell, cells);
      ASSERT_EQ(arc.first, next);
      ASSERT_EQ(cell_of(arc.first, cells), cell);
      ASSERT_EQ(cell_of(arc.last, cells), cell);
      next = arc.last + 1;
    }
    EXPECT_EQ(next, 0);
  }
}

TEST(StoreLayout, ReadsTheNamesThatItWritesAndRefusesTheRest) {
  const Striping four{4, 3};
  for (const StoreLayout& layout :
       {StoreLayout{four}, StoreLayout{four, Striping{}}, StoreLayout{{}, four, 1},
        StoreLayout{four, Striping{2, 1}, store::position_max}}) {
    EXPECT_EQ(StoreLayout::parse(layout.file_name()), layout) << layout.file_name();
  }
  EXPECT_EQ(StoreLayout{four}.file_name(), "layout-4x3");
  for (const char* bad : {"layout-", "layout-4", "layout-0x1", "layout-4x0", "layout-65x1",
                          "layout-4x99999", "layout-4x3-with", "layout-4x3 (copy)"}) {
    EXPECT_FALSE(StoreLayout::parse(bad)) << bad;
  }
}

TEST(StoreLayout, EachPositionIsWithinExactlyOneStore) {
  std::mt19937_64 random(1);
  for (int round = 0; round < 200; ++round) {
    const auto draw = [&] {
      return Striping{1 + unsigned(random() % 5), 1 + unsigned(random() % 4)};
    };
    const StoreLayout layout{draw(), draw(), round % 2 == 0 ? 0 : random()};
    const Position position = round % 4 == 1 ? layout.boundary - random() % 2 : random();
    for (unsigned store = 0; store < layout.stores(); ++store) {
      const auto holds = [position](const Arc& arc) { return arc.contains(position); };
      ASSERT_EQ(std::ranges::count_if(layout.within({Arc{}}, store), holds),
                store == layout.store_of(position) ? 1 : 0);
    }
    const Arc piece = layout.piece_at(position);
    ASSERT_EQ(layout.store_of(piece.first), layout.store_of(position));
    ASSERT_EQ(layout.store_of(piece.last), layout.store_of(position));
  }
}

}  // namespace
}  // namespace fawn::actors
