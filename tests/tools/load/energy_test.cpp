#include "tools/bench/load/energy.hpp"

#include <gtest/gtest.h>

#include <fstream>

#include "tests/scratch_directory.hpp"

namespace fawn::tools::load {
namespace {

class Energy : public testing::Test {
protected:
  void set(const std::string& zone, const std::string& name, const std::string& microjoules) {
    std::filesystem::create_directory(powercap_ / zone);
    std::ofstream(powercap_ / zone + "/name") << name << '\n';
    std::ofstream(powercap_ / zone + "/max_energy_range_uj") << "100000000\n";
    std::ofstream(powercap_ / zone + "/energy_uj") << microjoules << '\n';
  }

  void set_all(const std::string& microjoules) {
    set("intel-rapl:0", "package-0", microjoules);
    set("intel-rapl:0:0", "core", microjoules);
    set("intel-rapl:0:1", "dram", microjoules);
    set("intel-rapl:1", "package-1", microjoules);
    set("intel-rapl:2", "psys", microjoules);
    set("intel-rapl-mmio:0", "package-0", microjoules);
  }

  tests::ScratchDirectory powercap_;
};

TEST_F(Energy, CountsEachPackageAndItsMemoryOnceAndFollowsAWrap) {
  set_all("90000000");
  auto meter = EnergyMeter::open(powercap_.path());
  ASSERT_TRUE(meter);
  set_all("92000000");
  EXPECT_DOUBLE_EQ(*meter->take_joules(), 3 * 2);
  set_all("1000000");
  EXPECT_DOUBLE_EQ(*meter->take_joules(), 3 * 9);
}

TEST_F(Energy, CountersThatAreMissingOrUnreadableAreAnErrorAndNeverZero) {
  EXPECT_TRUE(
      EnergyMeter::open(powercap_ / "absent").error().message.ends_with("no RAPL counters"));
  set_all("5");
  auto meter = EnergyMeter::open(powercap_.path());
  set("intel-rapl:1", "package-1", "");
  EXPECT_FALSE(meter->take_joules());
  EXPECT_FALSE(EnergyMeter::open(powercap_.path()));
}

}  // namespace
}  // namespace fawn::tools::load
