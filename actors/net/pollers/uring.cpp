#include <liburing.h>
#include <sys/mman.h>

#include <cerrno>
#include <deque>

#include "actors/net/pollers/poller.hpp"
#include "store/check.hpp"

namespace fawn::actors {
namespace {

constexpr unsigned submissions_max = 1024;
constexpr unsigned completions_max = 16384;

/// All connections receive into these, so an idle one holds no buffer. The odd size keeps their
/// first bytes, which are all that a small request touches, in different cache sets.
constexpr unsigned buffer_count = 512;
constexpr unsigned buffer_bytes = (16 << 10) + 64;
constexpr std::size_t table_bytes = buffer_count * sizeof(io_uring_buf);
constexpr std::size_t mapped_bytes = table_bytes + std::size_t{buffer_count} * buffer_bytes;

/// The bits of a pollable's `armed_`. The first three also tag the pollable's address in a request.
enum Armed : std::uint32_t { polling = 1, receiving = 2, sending = 4, cancelled = 8, starved = 16 };
constexpr std::uint32_t in_kernel = polling | receiving | sending;

}  // namespace

/// One system call sends on every connection and collects what all of them have received.
class UringPoller final : public Poller {
public:
  ~UringPoller() override {
    release_all();
    while (enabled_ && !pollables_.empty()) {
      wait(std::chrono::milliseconds(1));
    }
    if (opened_) {
      io_uring_queue_exit(&ring_);
    }
    if (memory_ != MAP_FAILED) {
      munmap(memory_, mapped_bytes);
    }
  }

  /// The ring starts disabled, so that it belongs to the thread that first waits on it. Deferred
  /// task running keeps the kernel from interrupting that thread for each packet.
  bool start() {
    io_uring_params parameters{};
    parameters.flags = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN |
                       IORING_SETUP_R_DISABLED | IORING_SETUP_SUBMIT_ALL | IORING_SETUP_CQSIZE;
    parameters.cq_entries = completions_max;
    opened_ = io_uring_queue_init_params(submissions_max, &ring_, &parameters) == 0;
    memory_ =
        mmap(nullptr, mapped_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (!opened_ || memory_ == MAP_FAILED) {
      return false;
    }
    // A filter may allow setting a ring up and forbid using it. Without one, the kernel objects
    // only that the ring is disabled.
    if (const int entered = io_uring_get_events(&ring_); entered < 0 && entered != -EBADFD) {
      return false;
    }
    for (unsigned id = 0; id < buffer_count; ++id) {
      give_back(id);
    }
    io_uring_buf_reg table{.ring_addr = reinterpret_cast<std::uintptr_t>(memory_),
                           .ring_entries = buffer_count};
    return io_uring_register_buf_ring(&ring_, &table, 0) == 0;
  }

  std::string_view name() const override { return "io_uring"; }

  void wait(std::optional<store::Duration> timeout) override {
    if (!std::exchange(enabled_, true)) {
      FAWN_CHECK(io_uring_register(ring_.ring_fd, IORING_REGISTER_ENABLE_RINGS, nullptr, 0) == 0);
    }
    feed_starved();
    arm_changed();
    if (timeout == store::Duration::zero() || !starved_.empty()) {
      io_uring_submit_and_get_events(&ring_);
    } else if (timeout) {
      __kernel_timespec limit{timeout->count() / 1'000'000'000, timeout->count() % 1'000'000'000};
      io_uring_cqe* first = nullptr;
      io_uring_submit_and_wait_timeout(&ring_, &first, 1, &limit, nullptr);
    } else {
      io_uring_submit_and_wait(&ring_, 1);
    }
    unsigned head = 0;
    unsigned count = 0;
    const io_uring_cqe* completion = nullptr;
    io_uring_for_each_cqe(&ring_, head, completion) {
      report(*completion);
      ++count;
    }
    io_uring_cq_advance(&ring_, count);
  }

private:
  char* buffer(unsigned id) const {
    return static_cast<char*>(memory_) + table_bytes + std::size_t{id} * buffer_bytes;
  }

  void give_back(unsigned id) {
    auto* table = static_cast<io_uring_buf_ring*>(memory_);
    io_uring_buf_ring_add(table, buffer(id), buffer_bytes, id, buffer_count - 1, 0);
    io_uring_buf_ring_advance(table, 1);
  }

  static std::uint64_t tag(Pollable& pollable, Armed request) {
    static_assert(alignof(Pollable) > in_kernel);
    return reinterpret_cast<std::uintptr_t>(&pollable) | request;
  }

  io_uring_sqe* next_request(std::uint64_t user_data) {
    io_uring_sqe* request = io_uring_get_sqe(&ring_);
    while (request == nullptr) {
      const int submitted = io_uring_submit(&ring_);
      FAWN_CHECK(submitted >= 0 || submitted == -EAGAIN || submitted == -EINTR);
      request = io_uring_get_sqe(&ring_);
    }
    request->user_data = user_data;
    return request;
  }

  io_uring_sqe* begin(Pollable& pollable, Armed request) {
    pollable.armed_ |= request;
    return next_request(tag(pollable, request));
  }

  bool arm(Pollable& pollable) override {
    if (pollable.events_ == nullptr) {
      if ((pollable.armed_ & in_kernel) != 0) {
        io_uring_prep_cancel_fd(next_request(0), pollable.descriptor_, IORING_ASYNC_CANCEL_ALL);
      }
      return (pollable.armed_ & (in_kernel | starved)) == 0;
    }
    if (pollable.queued_bytes() > 0 && (pollable.armed_ & sending) == 0) {
      const std::string_view bytes = pollable.next_to_send();
      io_uring_prep_send(begin(pollable, sending), pollable.descriptor_, bytes.data(),
                         std::min<std::size_t>(bytes.size(), 1 << 30), MSG_NOSIGNAL);
    }
    if (pollable.awaited_ != 0 && (pollable.armed_ & polling) == 0) {
      io_uring_prep_poll_add(begin(pollable, polling), pollable.descriptor_, pollable.awaited_);
    }
    if (pollable.receiving_ && (pollable.armed_ & (receiving | starved)) == 0) {
      io_uring_sqe* request = begin(pollable, receiving);
      io_uring_prep_recv_multishot(request, pollable.descriptor_, nullptr, 0, 0);
      request->flags |= IOSQE_BUFFER_SELECT;
      request->buf_group = 0;
    } else if (!pollable.receiving_ && (pollable.armed_ & (receiving | cancelled)) == receiving) {
      pollable.armed_ |= cancelled;
      io_uring_prep_cancel64(next_request(0), tag(pollable, receiving), 0);
    }
    return false;
  }

  /// Receivers that found no buffer go back in turn, since most would find none again if all went
  /// at once.
  void feed_starved() {
    for (unsigned fed = 0; fed < buffer_count / 2 && !starved_.empty(); ++fed) {
      starved_.front()->armed_ &= ~starved;
      starved_.front()->mark_changed();
      starved_.pop_front();
    }
  }

  void report(const io_uring_cqe& completion) {
    if (completion.user_data == 0) {
      return;
    }
    const std::uint32_t request = completion.user_data & in_kernel;
    Pollable& pollable = *reinterpret_cast<Pollable*>(completion.user_data - request);
    if (request == receiving) {
      report_received(pollable, completion);
      return;
    }
    pollable.armed_ &= ~request;
    if (request == polling) {
      pollable.ready();
    } else {
      pollable.sent(completion.res);
    }
    if (pollable.queued_bytes() > 0 || pollable.events_ == nullptr) {
      pollable.mark_changed();
    }
  }

  void report_received(Pollable& pollable, const io_uring_cqe& completion) {
    if ((completion.flags & IORING_CQE_F_MORE) == 0) {
      pollable.armed_ &= ~(receiving | cancelled);
      pollable.mark_changed();
    }
    if (completion.res == -ENOBUFS) {
      pollable.armed_ |= starved;
      starved_.push_back(&pollable);
    } else if ((completion.flags & IORING_CQE_F_BUFFER) != 0) {
      const unsigned id = completion.flags >> IORING_CQE_BUFFER_SHIFT;
      pollable.received(buffer(id), completion.res);
      give_back(id);
    } else {
      pollable.received(nullptr, completion.res);
    }
  }

  io_uring ring_{};
  bool opened_ = false;
  bool enabled_ = false;
  void* memory_ = MAP_FAILED;  // the table of free buffers, then the buffers
  std::deque<Pollable*> starved_;
};

std::unique_ptr<Poller> Poller::create_uring() {
  auto poller = std::make_unique<UringPoller>();
  return poller->start() ? std::move(poller) : nullptr;
}

}  // namespace fawn::actors
