#include <liburing.h>
#include <sys/epoll.h>

#include <algorithm>
#include <array>
#include <cerrno>

#include "store/check.hpp"
#include "store/io/file_error.hpp"
#include "store/io/transfer.hpp"

namespace fawn::store {
namespace {

constexpr unsigned submission_entries = 1024;
/// The size of the completion ring, which therefore never overflows.
constexpr std::size_t in_flight_max = 2 * submission_entries;
/// The kernel's default, four a core, is too few for the syncs of many stores to overlap.
constexpr unsigned kernel_workers_max = 64;

void prepare(io_uring_sqe& entry, Transfer& transfer) {
  const std::span<char> bytes = transfer.next_bytes();
  switch (transfer.kind) {
    case Transfer::Kind::read:
      io_uring_prep_read(&entry, transfer.descriptor(), bytes.data(), bytes.size(),
                         transfer.next_offset());
      break;
    case Transfer::Kind::write:
      // In ext4, submitting a direct write can wait for the file's extent lock. Handing it to a
      // kernel worker avoids that stall, but makes loads and synced puts a fifth slower.
      io_uring_prep_write(&entry, transfer.descriptor(), bytes.data(), bytes.size(),
                          transfer.next_offset());
      break;
    case Transfer::Kind::sync:
      io_uring_prep_fsync(&entry, transfer.descriptor(), IORING_FSYNC_DATASYNC);
      break;
  }
  io_uring_sqe_set_data(&entry, &transfer);
}

void submit_and_wait(io_uring& ring, unsigned completions) {
  const int status = io_uring_submit_and_wait(&ring, completions);
  // These three mean that the kernel is short of memory for a moment, or was interrupted.
  FAWN_CHECK(status >= 0 || status == -EAGAIN || status == -ENOMEM || status == -EINTR);
}

/// Sets the result of each transfer that has returned, calls `visit` with it, and counts them.
template <class Visit>
unsigned take_completions(io_uring& ring, Visit visit) {
  unsigned head = 0;
  unsigned count = 0;
  io_uring_cqe* completion = nullptr;
  io_uring_for_each_cqe(&ring, head, completion) {
    Transfer& transfer = *static_cast<Transfer*>(io_uring_cqe_get_data(completion));
    transfer.result = completion->res;
    visit(transfer);
    ++count;
  }
  io_uring_cq_advance(&ring, count);
  return count;
}

class OwnIoUring final : public OwnRing {
public:
  // Its thread is waiting in the kernel anyway, and need not be interrupted (Linux 5.19).
  OwnIoUring()
      : is_open_(io_uring_queue_init(transfers_max, &ring_, IORING_SETUP_COOP_TASKRUN) == 0 ||
                 io_uring_queue_init(transfers_max, &ring_, 0) == 0) {}
  ~OwnIoUring() override {
    if (is_open_) {
      io_uring_queue_exit(&ring_);
    }
  }

  bool is_open() const { return is_open_; }

  void make_calls(std::span<Transfer* const> transfers) override {
    for (Transfer* transfer : transfers) {
      prepare(*io_uring_get_sqe(&ring_), *transfer);
    }
    for (auto left = static_cast<unsigned>(transfers.size()); left > 0;) {
      submit_and_wait(ring_, left);
      left -= take_completions(ring_, [](const Transfer&) {});
    }
  }

private:
  io_uring ring_{};
  bool is_open_;
};

class IoUringQueue final : public TransferQueue {
public:
  ~IoUringQueue() override {
    if (!is_open_) {
      return;
    }
    for (std::vector<Transfer*> dropped; in_flight_ > 0;) {
      io_uring_cqe* completion = nullptr;
      io_uring_wait_cqe(&ring_, &completion);
      reap(dropped);
    }
    io_uring_queue_exit(&ring_);
  }

  /// Yields an errno value, or 0.
  int open(const Doorbell& pool_doorbell) {
    if (const int status = io_uring_queue_init(submission_entries, &ring_, 0); status < 0) {
      return -status;
    }
    is_open_ = true;
    // Linux 5.12 or later: before it, one thread could not carry on what another had submitted.
    if ((ring_.features & IORING_FEAT_NATIVE_WORKERS) == 0) {
      return ENOSYS;
    }
    // A filter may allow setting a ring up and forbid using it.
    if (const int status = io_uring_get_events(&ring_); status < 0) {
      return -status;
    }
    std::array<unsigned, 2> limits{kernel_workers_max, 0};
    io_uring_register_iowq_max_workers(&ring_, limits.data());
    either_ = Descriptor(::epoll_create1(EPOLL_CLOEXEC));
    return either_ && watch(ring_.ring_fd) && watch(pool_doorbell.descriptor()) ? 0 : errno;
  }

  IoMethod method() const override { return IoMethod::io_uring; }
  int descriptor() const override { return either_.get(); }

  void submit(std::vector<Transfer*>& waiting) override {
    const std::size_t count = std::min(waiting.size(), in_flight_max - in_flight_);
    for (Transfer* transfer : std::span(waiting).first(count)) {
      if (io_uring_sq_space_left(&ring_) == 0) {
        enter();
      }
      prepare(*io_uring_get_sqe(&ring_), *transfer);
    }
    enter();
    in_flight_ += count;
    waiting.erase(waiting.begin(), waiting.begin() + count);
  }

  void reap(std::vector<Transfer*>& returned) override {
    in_flight_ -=
        take_completions(ring_, [&](Transfer& transfer) { returned.push_back(&transfer); });
  }

private:
  bool watch(int descriptor) const {
    epoll_event event{.events = EPOLLIN};
    return ::epoll_ctl(either_.get(), EPOLL_CTL_ADD, descriptor, &event) == 0;
  }

  void enter() {
    while (io_uring_sq_ready(&ring_) > 0) {
      submit_and_wait(ring_, 0);
    }
  }

  io_uring ring_{};
  bool is_open_ = false;
  Descriptor either_;
  std::size_t in_flight_ = 0;
};

}  // namespace

std::unique_ptr<OwnRing> OwnRing::open() {
  auto ring = std::make_unique<OwnIoUring>();
  return ring->is_open() ? std::move(ring) : nullptr;
}

Result<std::unique_ptr<TransferQueue>> make_io_uring_queue(const WorkerPool& pool) {
  auto queue = std::make_unique<IoUringQueue>();
  if (const int failure = queue->open(pool.doorbell()); failure != 0) {
    Error error = file_error("use", "io_uring", failure);
    error.message += "; choose the I/O method 'threads' or 'automatic'";
    return error;
  }
  return {std::move(queue)};
}

}  // namespace fawn::store
