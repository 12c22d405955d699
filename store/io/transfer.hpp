#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "store/io/blocking_calls.hpp"
#include "store/io/system_disk.hpp"
#include "store/io/worker_pool.hpp"

namespace fawn::store {

/// One read, write or sync. It may take several system calls.
struct Transfer {
  enum class Kind : std::uint8_t { read, write, sync };

  /// The most that is asked of one system call; a multiple of every alignment.
  static constexpr std::size_t call_bytes_max = std::size_t{1} << 30;

  Kind kind = Kind::read;
  std::shared_ptr<const blocking::OpenedFile> file;
  std::uint64_t offset = 0;
  std::span<char> bytes;
  BufferOwner owner;
  Callback<std::size_t> read_done;
  Callback<> done;

  std::size_t moved_bytes = 0;
  /// Of the last system call: a count of bytes, or an errno value negated.
  std::int64_t result = 0;

  int descriptor() const { return file->descriptor.get(); }
  std::uint64_t next_offset() const { return offset + moved_bytes; }
  std::span<char> next_bytes() const {
    return bytes.subspan(moved_bytes, std::min(bytes.size() - moved_bytes, call_bytes_max));
  }
};

/// Makes the transfer's next system call on this thread, and sets its `result`.
void make_call(Transfer& transfer, int read_flags = 0);

/// An io_uring for one thread at a time, which waits for what it submits.
class OwnRing {
public:
  static constexpr unsigned transfers_max = 256;

  /// Null if the kernel will not make one.
  static std::unique_ptr<OwnRing> open();
  virtual ~OwnRing() = default;
  /// As make_call(), for all at once.
  virtual void make_calls(std::span<Transfer* const> transfers) = 0;
};

/// Makes one system call for each transfer that it is given, without blocking.
class TransferQueue {
public:
  virtual ~TransferQueue() = default;

  virtual IoMethod method() const = 0;
  /// Readable while reap() has work, here or in the WorkerPool.
  virtual int descriptor() const = 0;
  /// Takes from `waiting` as many as there is room for.
  virtual void submit(std::vector<Transfer*>& waiting) = 0;
  /// Appends the transfers whose call has returned, with their `result` set.
  virtual void reap(std::vector<Transfer*>& returned) = 0;
};

/// The queue's destructor waits until the kernel has let go of every buffer.
Result<std::unique_ptr<TransferQueue>> make_io_uring_queue(const WorkerPool& pool);
/// The pool must be stopped before the queue is destroyed.
std::unique_ptr<TransferQueue> make_thread_queue(WorkerPool& pool);

}  // namespace fawn::store
