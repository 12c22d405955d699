#include <gtest/gtest.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <thread>

#include "tests/store/io/disk_rig.hpp"

namespace fawn::tests {
namespace {

using store::Disk;
using store::File;
using store::IoMethod;
using Entries = std::vector<store::DirectoryEntry>;

/// The simulated disk is worth only as much as it has in common with the real one.
class AnyDisk : public testing::TestWithParam<std::string_view> {
protected:
  static std::unique_ptr<DiskRig> make_rig() {
    if (const auto method = store::io_method_named(GetParam())) {
      return std::make_unique<SystemRig>(*method);
    }
    return std::make_unique<SimulatedRig>();
  }

  std::unique_ptr<DiskRig> owned_rig = make_rig();
  DiskRig& rig = *owned_rig;
};

INSTANTIATE_TEST_SUITE_P(Disks, AnyDisk, testing::Values("automatic", "threads", "simulated"),
                         [](const auto& info) { return std::string(info.param); });

TEST_P(AnyDisk, ReadsAreShortOnlyAtTheEndAndHolesAreZeros) {
  const auto file = rig.create("f", "abc");
  must(rig.write(*file, 5, "xyz"));
  must(rig.sync(*file));
  EXPECT_EQ(rig.read(*file), std::string("abc\0\0xyz", 8));
  EXPECT_EQ(rig.read(*file, 1, 2), "bc");
  EXPECT_EQ(rig.read(*file, 8), "");
  EXPECT_EQ(must(rig.open("f"))->opened_bytes(), 8U);
}

TEST_P(AnyDisk, AllocateOnlyGrowsAndTruncateForgets) {
  const auto file = rig.create("f", "abcdef");
  must(rig.call(*file, &File::allocate, 2));
  EXPECT_EQ(rig.read(*file), "abcdef");
  must(rig.call(*file, &File::truncate, 2));
  must(rig.call(*file, &File::allocate, 4));
  EXPECT_EQ(rig.read(*file), std::string("ab\0\0", 4));
}

TEST_P(AnyDisk, OpenFilesOutliveTheirNames) {
  const auto replaced = rig.create("f", "old");
  const auto removed = rig.create("f", "new");
  must(rig.call(rig.disk(), &Disk::remove, rig.path("f")));
  EXPECT_EQ(rig.read(*replaced), "old");
  EXPECT_EQ(rig.read(*removed), "new");
  EXPECT_EQ(rig.open("f").error().code, ErrorCode::not_found);
}

TEST_P(AnyDisk, ListsSortedNamesAfterRenames) {
  must(rig.call(rig.disk(), &Disk::make_directory, rig.path("z")));
  must(rig.call(rig.disk(), &Disk::make_directory, rig.path("z")));
  rig.create("a", "replaced");
  rig.create("z/b", "12");
  EXPECT_FALSE(rig.call(rig.disk(), &Disk::remove, rig.path("z")));
  must(rig.call(rig.disk(), &Disk::rename, rig.path("z/b"), rig.path("a")));
  const Entries entries = must(rig.call<Entries>(rig.disk(), &Disk::list, rig.path("")));
  ASSERT_EQ(entries.size(), 2U);
  EXPECT_EQ(entries[0].name, "a");
  EXPECT_EQ(entries[0].bytes, 2U);
  EXPECT_TRUE(entries[1].is_directory);
  EXPECT_GT(must(rig.call<std::uint64_t>(rig.disk(), &Disk::free_bytes, rig.path("z"))), 0U);
}

TEST_P(AnyDisk, ErrorsNameThePathAndTheCause) {
  const Error missing = rig.call<Entries>(rig.disk(), &Disk::list, rig.path("no")).error();
  EXPECT_EQ(missing.code, ErrorCode::not_found);
  EXPECT_EQ(missing.message, "cannot list " + rig.path("no") + ": No such file or directory");
  EXPECT_EQ(rig.open("no/f", {.create = true}).error().code, ErrorCode::not_found);
  rig.create("f");
  EXPECT_EQ(rig.write(*must(rig.open("f")), 0, "x").error().code, ErrorCode::io);
  EXPECT_FALSE(rig.call(rig.disk(), &Disk::make_directory, rig.path("f")));
}

TEST_P(AnyDisk, ALockLastsAsLongAsItsHandle) {
  auto held = must(rig.lock());
  EXPECT_EQ(rig.lock().error().code, ErrorCode::locked);
  held.reset();
  EXPECT_TRUE(rig.lock());
}

TEST_P(AnyDisk, ADirectReadStopsAtAnUnalignedEnd) {
  rig.create("f", std::string(5000, 'x'));
  const auto file = must(rig.open("f", {.direct = true}));
  alignas(4096) std::array<char, 8192> bytes{};
  EXPECT_EQ(must(rig.call<std::size_t>(*file, &File::read, 0, std::span(bytes), nullptr)), 5000U);
  EXPECT_EQ(std::string(bytes.data(), 5000), std::string(5000, 'x'));
}

TEST_P(AnyDisk, TakesMoreReadsAtOnceThanTheRingHoldsAndKeepsTheFileOpen) {
  std::string written(5000, '\0');
  for (std::size_t i = 0; i < written.size(); ++i) {
    written[i] = static_cast<char>(i % 251);
  }
  auto file = rig.create("f", written);
  std::string read(written.size(), '?');
  std::size_t finished = 0;
  for (std::size_t i = 0; i < read.size(); ++i) {
    file->read(i, {&read[i], 1}, nullptr, [&](const Result<std::size_t>&) { ++finished; });
  }
  file.reset();
  EXPECT_EQ(finished, 0U);
  rig.run_until([&] { return finished == read.size(); });
  EXPECT_EQ(read, written);
}

TEST_P(AnyDisk, DestroyingTheDiskDropsCallbacksAndBuffers) {
  const auto file = rig.create("f");
  const auto bytes = std::make_shared<std::string>(1 << 20, 'x');
  const auto write = [&] {
    file->write(0, *bytes, bytes, [](const Result<>&) { ADD_FAILURE() << "called back"; });
  };
  write();
  if (auto* disk = dynamic_cast<store::SystemDisk*>(&rig.disk())) {
    disk->submit();
  }
  write();
  rig.restart();
  write();
  EXPECT_EQ(bytes.use_count(), 1);
  EXPECT_EQ(rig.read(*rig.create("g", "still works")), "still works");
}

TEST(SystemDisk, NamesTheHolderOfALock) {
  SystemRig rig(IoMethod::automatic);
  const auto held = must(rig.lock());
  EXPECT_NE(rig.lock().error().message.find("locked by process " + std::to_string(::getpid())),
            std::string::npos);
}

TEST(SystemDisk, FinishesWhatAThreadSubmittedBeforeItEnded) {
  SystemRig rig(IoMethod::automatic);
  const auto file = rig.create("f");
  const std::string block(1 << 16, 'x');
  std::size_t succeeded = 0;
  std::size_t finished = 0;
  std::thread([&] {
    for (std::size_t i = 0; i < 100; ++i) {
      file->write(i * block.size(), block, nullptr, [&](const Result<>& result) {
        succeeded += result ? 1 : 0;
        ++finished;
      });
    }
    rig.disk().submit();
  }).join();
  rig.run_until([&] { return finished == 100; });
  EXPECT_EQ(succeeded, 100U);
}

/// As a container's default profile does, for the calling thread and those it starts.
void forbid_in_this_thread(unsigned system_call) {
  std::array<sock_filter, 4> filter{{BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
                                     BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, system_call, 0, 1),
                                     BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
                                     BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)}};
  const sock_fprog program{static_cast<unsigned short>(filter.size()), filter.data()};
  ASSERT_EQ(::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
  ASSERT_EQ(::prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program), 0);
}

TEST(SystemDisk, FallsBackToThreadsWhereIoUringIsForbidden) {
  for (const unsigned system_call : {SYS_io_uring_setup, SYS_io_uring_enter}) {
    std::thread([system_call] {
      forbid_in_this_thread(system_call);
      SystemRig rig(IoMethod::automatic);
      EXPECT_EQ(rig.disk().method(), IoMethod::threads);
      EXPECT_EQ(rig.read(*rig.create("f", "abc")), "abc");
      const auto demanded = store::SystemDisk::create(IoMethod::io_uring);
      EXPECT_TRUE(demanded.error().message.starts_with("cannot use io_uring: "));
    }).join();
  }
}

}  // namespace
}  // namespace fawn::tests
