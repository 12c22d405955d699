// Stores written by earlier releases. A fixture is never changed; a new format adds its own.

#include <filesystem>
#include <fstream>

#include "store/log/bytes.hpp"
#include "tests/store/engine/rig.hpp"

namespace fawn::store {
namespace {

constexpr Attributes every_attribute{Version{3} << 36 | 5, 6, 4'000'000'000'000, 7, 8};
constexpr Handover fixture_handover{Handover::Stage::switched, {10, 20}};
constexpr int fixture_keys = 40;

std::filesystem::path fixture_path(std::uint32_t version) {
  return std::filesystem::path(FAWN_ENGINE_TESTS) / ("format-" + std::to_string(version));
}

std::string fixture_value(int number) {
  return std::string(number == 1 ? 1500 : 3 * number, static_cast<char>('a' + number % 26));
}

TEST(Format, DISABLED_WritesTheFixtureOfThisVersion) {
  ASSERT_TRUE(std::filesystem::create_directory(fixture_path(store_format_max)));
  Rig rig;
  rig.options.conversion = Conversion::at_opening;
  rig.options.tiering.index_bytes = 200;
  rig.open();
  rig.put("rotten", "this will be damaged", {.version = 1});
  const auto [log, at] = rig.find("damaged");
  rig.medium.flip_bit(log, at);
  must(rig.call(&Engine::compact));
  rig.put("cat", "meow", {.version = 7});
  for (const char* key : {"erased", "forgotten", "dropped", "full"}) {
    rig.put(key, "old", {.version = 2});
  }
  for (int i = 0; i < fixture_keys; ++i) {
    rig.put(key_of(i), fixture_value(i));
  }
  must(rig.call(&Engine::compact));
  rig.close();
  rig.options.tiering.index_bytes = 0;
  rig.open();
  rig.erase("erased");
  must(rig.write({Write::Kind::forget, position_of("forgotten"), {}, {}, {.version = 2}}));
  must(rig.write({Write::Kind::lost, position_of("lost"), {}, {}, {.version = 3}}));
  must(rig.call<void>(&Engine::drop, Arc{position_of("dropped"), position_of("dropped")}));
  must(rig.call<void>(&Engine::set_handover, fixture_handover));
  must(rig.call(&Engine::checkpoint));
  rig.put("full", "new", every_attribute);
  rig.kill();
  for (const auto& [path, bytes] : rig.image()) {
    if (!path.ends_with("reserve") && !path.ends_with("spare") && !bytes.empty()) {
      std::ofstream(fixture_path(store_format_max) / std::filesystem::path(path).filename())
          << bytes;
    }
  }
}

void check_fixture_contents(Rig& rig) {
  for (int i = 0; i < fixture_keys; ++i) {
    EXPECT_EQ(rig.get(key_of(i)).value, fixture_value(i));
  }
  for (const char* key : {"erased", "forgotten", "dropped"}) {
    EXPECT_EQ(rig.get(key).status, Status::miss) << key;
  }
  EXPECT_EQ(rig.get("rotten").status, Status::damaged);
  EXPECT_EQ(rig.get("lost").status, Status::damaged);
  EXPECT_EQ(rig.get("full").value, "new");
  EXPECT_EQ(rig.get("full").attributes, every_attribute);
  EXPECT_EQ(rig.list().size(), fixture_keys + 4u);
  EXPECT_EQ(rig.engine->handover(), fixture_handover);
  EXPECT_TRUE(rig.engine->findings().empty());
}

TEST(Format, ReadsEveryVersionFromItsCheckpointItsSummariesOrItsLog) {
  for (std::uint32_t version = 1; version <= store_format_max; ++version) {
    for (int left_out = 0; left_out <= 2; ++left_out) {
      Rig rig;
      for (const std::filesystem::path& file :
           std::filesystem::directory_iterator(fixture_path(version))) {
        if ((left_out < 1 || file.filename() != "checkpoint") &&
            (left_out < 2 || file.extension() != ".sum")) {
          std::ifstream in(file);
          rig.medium.write_file("data/store/" + file.filename().string(),
                                std::string(std::istreambuf_iterator<char>(in), {}));
        }
      }
      rig.open();
      check_fixture_contents(rig);
      must(rig.call(&Engine::compact));
      rig.restart();
      check_fixture_contents(rig);
      rig.options.conversion = Conversion::at_opening;
      rig.options.tiering.index_bytes = 200;
      rig.restart();
      rig.rest();
      EXPECT_GT(rig.engine->stats().runs, 0u);
      rig.restart();
      check_fixture_contents(rig);
    }
  }
}

TEST(Format, AFeatureOfALaterReleaseIsRefusedAndNotTakenForDamage) {
  Rig rig;
  std::string manifest = FileHeader{.version = store_format_max}.encode();
  append_block(manifest, "\x04", 0);
  rig.medium.write_file("data/store/manifest", manifest + manifest);
  rig.options.salvage = true;
  EXPECT_EQ(rig.try_open().error().code, ErrorCode::newer_format);
}

}  // namespace
}  // namespace fawn::store
