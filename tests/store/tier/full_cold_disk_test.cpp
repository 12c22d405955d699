// RocksDB on a small file system that another program fills.

#include <gtest/gtest.h>
#include <sys/mount.h>

#include <cstring>
#include <fstream>

#include "store/io/disk_loop.hpp"
#include "store/must.hpp"
#include "store/tier/cold_store.hpp"
#include "tests/scratch_directory.hpp"

namespace fawn::store {
namespace {

class FullColdDisk : public testing::Test {
protected:
  void SetUp() override {
    if (mount("tmpfs", scratch.path().c_str(), "tmpfs", 0, "size=16m,nr_inodes=50") != 0) {
      GTEST_SKIP() << "cannot mount a small file system: " << std::strerror(errno);
    }
    open(ColdOptions::Mode::create);
  }

  void TearDown() override {
    if (store) {
      close();
      umount2(scratch.path().c_str(), MNT_DETACH);
    }
  }

  void open(ColdOptions::Mode mode) {
    store = must(loop->await<std::shared_ptr<ColdStore>>([&](auto done) {
      loop->disk().open_cold({scratch / "cold", mode, false, 1 << 20}, std::move(done));
    }));
  }

  void close() {
    must(loop->await<void>([&](auto done) { store->close(std::move(done)); }));
  }

  Result<> compact() {
    return loop->await<void>([&](auto done) { store->compact(std::move(done)); });
  }

  Result<> put(const std::string& key) {
    const auto batch = std::make_shared<ColdBatch>(
        ColdBatch{.puts = {{1, key, std::string(100'000, 'v')}}, .state = key});
    return loop->await<void>([&](auto done) { store->apply(batch, std::move(done)); });
  }

  void fill_disk() const { std::ofstream(scratch / "hog") << std::string(16 << 20, 'x'); }

  /// A full XFS creates no file either.
  void use_up_inodes() const {
    std::filesystem::create_directory(scratch / "hog");
    for (int number = 0; std::ofstream(scratch / ("hog/" + std::to_string(number))); ++number) {
    }
  }

  /// RocksDB looks for room every five seconds.
  void put_once_there_is_room(const std::string& key) {
    std::filesystem::remove_all(scratch / "hog");
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::minutes(1);
    for (Result<> taken; !(taken = put(key));) {
      ASSERT_EQ(taken.error().code, ErrorCode::no_space);
      ASSERT_TRUE(std::chrono::steady_clock::now() < deadline) << taken.error().message;
    }
  }

  std::size_t count_records() {
    return must(loop->await<ColdPage>([&](auto done) {
             store->scan({{0, position_max}}, SIZE_MAX, std::move(done));
           }))
        .records.size();
  }

  const tests::ScratchDirectory scratch;
  const std::unique_ptr<DiskLoop> loop = must(DiskLoop::create());
  std::shared_ptr<ColdStore> store;
};

TEST_F(FullColdDisk, FirstWriteOfALogIsRefusedAndThenTaken) {
  must(put("before"));
  must(compact());
  close();  // Waits for RocksDB to remove its old files, which would make room.
  open(ColdOptions::Mode::write);
  fill_disk();
  for (int attempt = 0; attempt < 100; ++attempt) {
    const Result<> refused = put("during");
    ASSERT_FALSE(refused);
    ASSERT_EQ(refused.error().code, ErrorCode::no_space);
    ASSERT_FALSE(compact());
  }
  put_once_there_is_room("during");
  must(put("after"));
  close();
  open(ColdOptions::Mode::write);
  EXPECT_EQ(store->opened_state(), "after");
  EXPECT_EQ(count_records(), 3u);
}

TEST_F(FullColdDisk, WritesGoOnAfterALogCouldNotBeCreated) {
  must(put("before"));
  // RocksDB may free an inode meanwhile.
  do {
    use_up_inodes();
  } while (compact() && put("before"));
  put_once_there_is_room("after");
  close();
  open(ColdOptions::Mode::write);
  EXPECT_EQ(store->opened_state(), "after");
  EXPECT_EQ(count_records(), 2u);
}

}  // namespace
}  // namespace fawn::store
