#include <fmt/core.h>
#include <gtest/gtest.h>
#include <sys/wait.h>

#include <map>
#include <nlohmann/json.hpp>
#include <random>

#include "fawn/store.hpp"
#include "store/must.hpp"
#include "tests/damage.hpp"
#include "tests/scratch_directory.hpp"

namespace fawn::tests {
namespace {

namespace fs = std::filesystem;
using nlohmann::json;
using store::must;

std::string read_file(const fs::path& path) {
  std::stringstream bytes;
  bytes << std::ifstream(path, std::ios::binary).rdbuf();
  return bytes.str();
}

std::map<std::string, std::string> files_in(const std::string& directory) {
  std::map<std::string, std::string> files;
  for (const fs::path& path : fs::directory_iterator(directory)) {
    files[path.filename()] = read_file(path);
  }
  return files;
}

struct Outcome {
  int status;
  std::string out;
  std::string err;

  json parsed() const { return json::parse(out); }
};

class StoreCommands : public testing::Test {
protected:
  /// Runs in the scratch directory.
  Outcome fawn(const std::string& words) const {
    const std::string line =
        fmt::format("cd '{}' && '{}' {} >out 2>err", scratch.path(), FAWN_PROGRAM, words);
    const int status = std::system(line.c_str());
    return {WEXITSTATUS(status), read_file(scratch / "out"), read_file(scratch / "err")};
  }

  void make_store(const std::string& name, const std::vector<Store::Item>& items = {
                                               {"a", "first value"}, {"b", "second value"}}) const {
    fs::create_directories(fs::path(scratch / name).parent_path());
    must(must(Store::open(scratch / name)).multi_put(items));
  }

  ScratchDirectory scratch;
};

TEST_F(StoreCommands, LookingAtASoundStoreChangesNoFile) {
  make_store("s");
  const auto before = files_in(scratch / "s");
  EXPECT_EQ(fawn("store stats s --json").parsed()["keys"], 2);
  // In the order of the ring.
  EXPECT_EQ(fawn("store dump s").out, "b\tsecond value\na\tfirst value\n");
  EXPECT_EQ(fawn("store dump s --keys-only").out, "b\na\n");
  const Outcome verified = fawn("store verify s");
  EXPECT_EQ(verified.status, 0);
  EXPECT_TRUE(verified.out.starts_with("s is sound: 2 keys")) << verified.out;
  EXPECT_EQ(fawn("store repair s").out, "s needs no repair\n");
  EXPECT_TRUE(files_in(scratch / "s") == before);
}

TEST_F(StoreCommands, DumpKeepsEveryByteAndLeavesExpiredKeysOut) {
  const std::chrono::system_clock::time_point far(std::chrono::seconds(8'000'000'000));
  make_store("s", {{"tab\t\\", "\xff\n", far}, {"gone", "x", std::chrono::system_clock::now()}});
  EXPECT_EQ(fawn("store dump s").out, "tab\\x09\\\\\t\\xff\\x0a\n");
  EXPECT_EQ(fawn("store dump s --json").parsed(),
            (json{{"key", "tab\t\\"}, {"value_hex", "ff0a"}, {"expires_ms", 8'000'000'000'000}}));
  make_store("t", {{"caf\xc3\xa9", "caf\xc3"}});
  EXPECT_EQ(fawn("store dump t --json").parsed(),
            (json{{"key", "caf\xc3\xa9"}, {"value_hex", "636166c3"}}));
}

TEST_F(StoreCommands, RepairNamesWhatIsLostAndKeepsTheOriginal) {
  make_store("s");
  damage_text(scratch / "s", "first value");
  const auto damaged = files_in(scratch / "s");
  const Outcome verified = fawn("store verify s --json");
  EXPECT_EQ(verified.status, 1);
  EXPECT_EQ(verified.parsed()["lost"].at(0)["key"], "a");
  EXPECT_EQ(fawn("store dump s").status, 1);

  const Outcome repaired = fawn("store repair s/");
  EXPECT_EQ(repaired.status, 1);
  EXPECT_NE(repaired.out.find("lost: key a\n"), std::string::npos) << repaired.out;
  EXPECT_TRUE(files_in(scratch / "s.damaged") == damaged);
  EXPECT_EQ(fawn("store verify s").status, 0);
  EXPECT_EQ(fawn("store dump s").out, "b\tsecond value\n");
}

TEST_F(StoreCommands, RepairGivesUpANodesKeysOnlyWhenToldThatNoReplicaHasThem) {
  make_store("node/control");
  make_store("node/data");
  EXPECT_EQ(fawn("store repair node").status, 0);
  damage_text(scratch / "node/data", "first value");
  for (const char* directory : {"node", "node/data/"}) {
    EXPECT_NE(fawn(fmt::format("store repair {}", directory)).err.find("--last-copy"),
              std::string::npos);
  }
  EXPECT_FALSE(fs::exists(scratch / "node/data.damaged"));
  EXPECT_EQ(fawn("store repair node --last-copy").status, 1);
  EXPECT_EQ(fawn("store verify node").status, 0);
}

TEST_F(StoreCommands, FindsANodesStoreAndNamesTheChoicesInACluster) {
  make_store("up/two/data");
  make_store("up/one/data");
  make_store("up/manager/control");
  EXPECT_EQ(fawn("store stats up/one --json").parsed()["directory"], "up/one/data");
  const Outcome ambiguous = fawn("store stats up");
  EXPECT_EQ(ambiguous.status, 2);
  EXPECT_NE(ambiguous.err.find("choose one of up/one, up/two\n"), std::string::npos);
  EXPECT_NE(fawn("store stats up/manager").err.find("stores no keys"), std::string::npos);
}

TEST_F(StoreCommands, RefusesInOneLineWhatIsMissingForeignOrInUse) {
  const Store in_use = must(Store::open(scratch / "busy"));
  fs::create_directories(scratch / "foreign/photos");
  for (const char* command : {"stats", "verify", "dump", "repair"}) {
    for (const char* directory : {"missing", "foreign", "busy", "out"}) {
      const Outcome refused = fawn(fmt::format("store {} {}", command, directory));
      EXPECT_EQ(refused.status, 2) << command << " " << directory;
      EXPECT_NE(refused.err.find(directory), std::string::npos) << refused.err;
      EXPECT_EQ(refused.err.find('\n'), refused.err.size() - 1) << refused.err;
    }
  }
  EXPECT_FALSE(fs::exists(scratch / "missing"));
}

TEST_F(StoreCommands, TheBenchmarkRunsEveryPhaseAndLeavesNothingBehind) {
  fs::create_directory(scratch / "work");
  const Outcome run = fawn("bench store --dir work --keys 5000 --time 20ms --json");
  ASSERT_EQ(run.status, 0) << run.err;
  for (const char* figure : {"gets_per_second", "reads_per_hit", "synced_puts_per_second",
                             "restart_seconds", "compaction_seconds", "merge_seconds"}) {
    EXPECT_GT(run.parsed()["stores"]["fawn"].at(figure), 0) << figure;
  }
  EXPECT_TRUE(fs::is_empty(scratch / "work"));
  EXPECT_NE(fawn("bench store --keys 60000000000 --value-size 1M").err.find("lower --keys"),
            std::string::npos);
}

TEST_F(StoreCommands, TheBenchmarkOfTwoTiersDeduplicatesATreeAndLabelsWhatIsSynthetic) {
  fs::create_directory(scratch / "work");
  fs::create_directory(scratch / "tree");
  std::mt19937 random;
  std::string bytes(8 << 20, '\0');
  std::generate(bytes.begin(), bytes.end(), random);
  std::ofstream(scratch / "tree/one") << bytes;
  std::ofstream(scratch / "tree/shifted") << "a new beginning" << bytes;
  const Outcome run = fawn(
      "bench store --dir work --workloads xbox,dedup,cold --tree tree --operations 20000 "
      "--flash-percents 75 --plot plot.svg --json");
  ASSERT_EQ(run.status, 0) << run.err;
  const auto workloads = run.parsed().at("workloads");
  for (const std::string name : {"xbox", "dedup", "tree"}) {
    EXPECT_EQ(workloads.at(name).at("synthetic"), name != "tree");
    EXPECT_GT(workloads.at(name).at("runs").at(0).at("cold_batches"), 0) << name;
  }
  // Each chunk is looked up twice and stored once.
  const auto tree = workloads.at("tree").at("runs").at(0);
  EXPECT_NEAR(tree.at("operations").get<double>() / tree.at("hits").get<double>(), 3, 0.05);
  EXPECT_LE(workloads.at("cold").at("runs").at(0).at("share_of_misses_on_disk"), 0.01);
  EXPECT_GT(fs::file_size(scratch / "plot.svg"), 1000u);
  EXPECT_TRUE(fs::is_empty(scratch / "work"));
  EXPECT_NE(fawn("bench store --tree work/none").err.find("cannot read"), std::string::npos);
}

}  // namespace
}  // namespace fawn::tests
