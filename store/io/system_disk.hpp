#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <string_view>

#include "store/io/disk.hpp"
#include "store/io/executor.hpp"

namespace fawn::store {

enum class IoMethod {
  automatic,  ///< io_uring, or threads where the kernel lacks or forbids it.
  io_uring,
  threads
};

std::string_view name_of(IoMethod method);
std::optional<IoMethod> io_method_named(std::string_view name);

/// How many files one store may keep open: a quarter of the process's limit.
std::uint32_t open_files_share();

struct Transfer;
class OwnRing;

/// Reads that one thread makes and waits for by itself, while others use the disk. That spares it
/// the hand-overs between threads, and lets the kernel's share of the work run on every core.
struct DetachedReads {
  std::vector<Transfer*> transfers;
  OwnRing* ring = nullptr;

  /// Blocks. May run beside any other call.
  void run() const;
};

/// The operating system's files, for one event loop and one thread at a time. A turn of the loop:
///
///     run the tasks that are ready;
///     disk.submit();
///     if (disk.reap() == 0) sleep until descriptor(), or anything else, is readable;
///
/// Reads from the page cache finish inside submit(), so they never wait for a poll. A sleep may
/// end early with EINTR. Destroying the disk waits for what the kernel has begun and drops every
/// callback; files and locks may outlive it, but start nothing more.
class SystemDisk : public Disk {
public:
  static Result<std::unique_ptr<SystemDisk>> create(IoMethod method = IoMethod::automatic);

  /// Never `automatic`.
  virtual IoMethod method() const = 0;
  /// Readable, level-triggered, while reap() has work.
  virtual int descriptor() const = 0;
  /// Hands over everything started since the last call. Free when there is nothing.
  virtual void submit() = 0;
  /// Runs the callbacks of finished operations. Yields 0 only if it did nothing, so that there is
  /// nothing new to submit either. Makes no system call when there is nothing.
  virtual std::size_t reap() = 0;

  /// In place of submit(), if all that has been started is a modest batch of reads.
  virtual std::optional<DetachedReads> detach_reads() = 0;
  /// Once they have run. Their callbacks are left to reap().
  virtual void reattach(const DetachedReads& reads) = 0;
};

}  // namespace fawn::store
