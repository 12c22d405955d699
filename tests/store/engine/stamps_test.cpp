#include "store/stamp.hpp"

#include "sim/random.hpp"
#include "tests/store/engine/rig.hpp"

namespace fawn::store {
namespace {

constexpr Arc lower_half{0, position_max / 2};
constexpr Arc upper_half{position_max / 2 + 1, position_max};

class Stamping : public testing::Test, protected Rig {
protected:
  Stamping() { options.stamped = true; }

  void stamp(const Stamp& one) { must(call<void>(&Engine::stamp, one)); }
  Version version_at(Position position) const {
    const Stamp* found = stamp_at(engine->stamps(), position);
    return found != nullptr ? found->version : 0;
  }
};

TEST(Stamps, OverlayCutsWhatItCoversAndVersionZeroLeavesAGap) {
  Stamps stamps{{.arc = {0, 99}, .version = 5}};
  EXPECT_TRUE(overlay(stamps, {.arc = {10, 19}, .version = 7}));
  EXPECT_TRUE(overlay(stamps, {.arc = {90, position_max}}));
  EXPECT_FALSE(overlay(stamps, {.arc = {10, 19}, .version = 7}));
  EXPECT_EQ(stamps, (Stamps{{{0, 9}, 5}, {{10, 19}, 7}, {{20, 89}, 5}}));
}

TEST_F(Stamping, NewStoreIsBlankAndOneWrittenWithoutStampsIsUndated) {
  open();
  EXPECT_EQ(engine->stamps(), Stamps{{.version = Stamp::blank}});
  close();
  options.stamped = false;
  open();
  put("key", "value");
  close();
  options.stamped = true;
  open();
  EXPECT_EQ(engine->stamps(), Stamps{{.version = Stamp::undated}});
}

TEST_F(Stamping, PutsRaiseOnlyAStampThatFollows) {
  open();
  stamp({.arc = lower_half, .version = 100, .follows = true, .vouched = true});
  stamp({.arc = upper_half, .version = 100});
  Version newest = 0;
  for (Version version = 101; version < 140; ++version) {
    put(key_of(version), "value", {version});
    newest = lower_half.contains(position_of(key_of(version))) ? version : newest;
  }
  restart();
  EXPECT_EQ(engine->stamps(), (Stamps{{lower_half, newest, true}, {upper_half, 100}}));
}

TEST_F(Stamping, OneThatHasNoRoomIsMadeDurableByStatingTheHandover) {
  options.rationed = true;
  options.segment_bytes = 16 << 10;
  open();
  put("key", "value");
  rest();
  medium.behaviour().capacity_bytes = 0;
  for (int i = 0; engine->health().room.erases > 0; ++i) {
    put(key_of(i), std::string(100, 'v'));
  }
  stamp({.version = 100, .follows = true});
  must(call<void>(&Engine::set_handover, engine->handover()));
  restart();
  EXPECT_EQ(version_at(0), 100U);
}

TEST_F(Stamping, OutliveEveryRecordThatRaisedThem) {
  open();
  stamp({.version = 100, .follows = true});
  put("key", "value", {200});
  erase("key");
  must(call(&Engine::compact));
  restart_without_checkpoint();
  EXPECT_EQ(version_at(0), 200U);
}

TEST_F(Stamping, DamageLeavesTheAgeUnknownRatherThanWrong) {
  open();
  constexpr Arc arc{0x3131313131313131, 0x3232323232323232};
  stamp({.version = 100, .follows = true});
  stamp({.arc = arc, .version = 100});
  put("key", "value", {200});
  close();
  const auto [path, offset] = find("1111111122222222");
  medium.flip_bit(path, offset);
  open();
  EXPECT_EQ(engine->stamps(), Stamps{{.version = Stamp::undated}});
}

TEST_F(Stamping, AreExactThroughCompactionAndPowerCuts) {
  open();
  sim::Random random(1);
  stamp({.version = 100, .follows = true});
  for (Version version = 101; version < 3000; ++version) {
    put(key_of(random.below(20)), std::string(random.below(300), 'x'), {version});
    if (random.chance(0.02)) {
      random.chance(0.3) ? close() : cut_power();
      open();
      ASSERT_EQ(version_at(random.next()), version);
    }
  }
}

}  // namespace
}  // namespace fawn::store
