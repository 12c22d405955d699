// Sectors that the device cannot read, and errors that only look like them.

#include "tests/store/engine/rig.hpp"

namespace fawn::store {
namespace {

constexpr int sector_test_keys = 30;

std::string value_with_mark(int number) {
  return std::string(600, 'v') + "mark" + std::to_string(number) + ";" + std::string(600, 'v');
}

/// Every segment has garbage, and every key an older value.
void fill_with_two_values_a_key(Rig& rig) {
  rig.options.segment_bytes = 16 << 10;
  rig.open();
  for (int i = 0; i < sector_test_keys; ++i) {
    rig.put(key_of(i), std::string(100, 'o'), {.version = 1});
    rig.put(key_of(i), value_with_mark(i), {.version = 2});
  }
  rig.rest();
}

TEST(BadSector, IsDamageToItsRecordsAloneAndItsSegmentIsCompacted) {
  for (const bool is_direct : {false, true}) {
    for (const bool hits_head : {false, true}) {
      SCOPED_TRACE(std::to_string(is_direct) + std::to_string(hits_head));
      Rig rig;
      rig.options.direct_reads = is_direct;
      fill_with_two_values_a_key(rig);
      const auto [path, at] = rig.find(hits_head ? key_of(5) + "v" : "mark5;");
      rig.medium.break_sector(path, at - 10);
      EXPECT_EQ(rig.get(key_of(5)).status, Status::io_error);
      const std::vector<Entry> damaged = rig.scrub();
      EXPECT_LE(damaged.size(), hits_head ? 2u : 1u);

      must(rig.call(&Engine::compact));
      EXPECT_FALSE(rig.image().contains(path));
      rig.restart_without_checkpoint();
      EXPECT_EQ(rig.get(key_of(5)).status, Status::damaged);
      EXPECT_EQ(rig.scrub(), damaged);
      for (int i = 0; i < sector_test_keys; ++i) {
        const Entry entry{position_of(key_of(i)), 2};
        const bool is_hit = std::binary_search(damaged.begin(), damaged.end(), entry);
        EXPECT_EQ(rig.get(key_of(i)).value, is_hit ? "" : value_with_mark(i));
      }
    }
  }
}

TEST(BadSector, InTheActiveSegmentLetsTheStoreOpen) {
  Rig rig;
  fill_with_two_values_a_key(rig);
  rig.close();
  const auto [path, at] = rig.find("mark29;");
  rig.medium.break_sector(path, at);
  rig.open();
  must(rig.call(&Engine::compact));
  EXPECT_EQ(rig.get(key_of(29)).status, Status::damaged);
  EXPECT_EQ(rig.get(key_of(28)).value, value_with_mark(28));
}

TEST(BadSector, IsNotWhatAFailingDeviceHas) {
  for (const double chance : {0.5, 0.7, 0.9, 1.0}) {
    Rig rig;
    fill_with_two_values_a_key(rig);
    rig.medium.behaviour().read_errors = chance;
    for (int attempt = 0; attempt < 20; ++attempt) {
      (void)rig.call(&Engine::compact);
      rig.executor.advance(std::chrono::seconds(6));
    }
    rig.medium.behaviour().read_errors = 0;
    rig.restart();
    for (int i = 0; i < sector_test_keys; ++i) {
      EXPECT_EQ(rig.get(key_of(i)).value, value_with_mark(i)) << chance;
    }
  }
}

}  // namespace
}  // namespace fawn::store
