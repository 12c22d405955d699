#include "actors/client/library/client_thread.hpp"

#include "actors/net/tls/network.hpp"
#include "store/io/worker_pool.hpp"

namespace fawn::actors {
namespace {

/// About what an operation takes beside its key and value, from here to the socket.
constexpr std::size_t operation_overhead_bytes = 512;

}  // namespace

ClientThread::ClientThread(std::unique_ptr<EventLoop> loop, std::shared_ptr<const TlsContext> tls,
                           Dispatcher::Options options, std::size_t pending_bytes_max)
    : loop_(std::move(loop)), remote_(loop_->remote()), pending_bytes_max_(pending_bytes_max) {
  if (tls) {
    tls_network_ = make_tls_network(*loop_, loop_->network(), std::move(tls));
  }
  dispatcher_.emplace(*loop_, tls_network_ ? *tls_network_ : loop_->network(), std::move(options));
  thread_ = store::start_quiet_thread([this] {
    loop_->run();
    dispatcher_.reset();
    tls_network_.reset();
    loop_.reset();
  });
}

ClientThread::~ClientThread() {
  {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [this] { return answers_owed_ == 0; });
  }
  remote_([this] { loop_->stop(); });
  thread_.join();
}

void ClientThread::submit(std::size_t count, const Make& make, Clock::time_point deadline,
                          Each each) {
  const auto shared = std::make_shared<const Each>(std::move(each));
  std::vector<Numbered> gathered;
  for (std::size_t index = 0; index < count; ++index) {
    Operation operation = make(index);
    const std::size_t bytes =
        operation_overhead_bytes + operation.key.size() + operation.value.size();
    bool fits = reserve(bytes, std::nullopt);
    if (!fits && !is_current()) {
      hand_over(std::exchange(gathered, {}), deadline, shared);
      fits = reserve(bytes, deadline);
    }
    if (fits) {
      gathered.push_back({index, bytes, std::move(operation)});
      continue;
    }
    post([shared, index] {
      (*shared)(index, Error{ErrorCode::unavailable,
                             "earlier requests still take all of pending_bytes_max"});
    });
  }
  hand_over(std::move(gathered), deadline, shared);
}

void ClientThread::post(store::Task task) {
  owe(1);
  remote_([this, task = std::move(task)] {
    task();
    note_answered();
  });
}

/// An operation that is larger than the bound goes alone.
bool ClientThread::reserve(std::size_t bytes, std::optional<Clock::time_point> wait_until) {
  const auto fits = [this, bytes] {
    return pending_bytes_ == 0 || pending_bytes_ + bytes <= pending_bytes_max_;
  };
  std::unique_lock lock(mutex_);
  const bool reserved = wait_until ? changed_.wait_until(lock, *wait_until, fits) : fits();
  pending_bytes_ += reserved ? bytes : 0;
  return reserved;
}

void ClientThread::release(std::size_t bytes) {
  const std::lock_guard lock(mutex_);
  pending_bytes_ -= bytes;
  changed_.notify_all();
}

void ClientThread::hand_over(std::vector<Numbered> operations, Clock::time_point deadline,
                             const std::shared_ptr<const Each>& each) {
  if (operations.empty()) {
    return;
  }
  owe(operations.size());
  remote_([this, operations = std::move(operations), deadline, each]() mutable {
    const store::Instant due = loop_->now() + (deadline - Clock::now());
    for (Numbered& one : operations) {
      dispatcher_->submit(
          std::move(one.operation), due,
          [this, each, index = one.index, bytes = one.charge_bytes](Result<Outcome> result) {
            // First, so that a callback finds room for the call that follows its own.
            release(bytes);
            (*each)(index, std::move(result));
            note_answered();
          });
    }
  });
}

void ClientThread::owe(std::size_t answers) {
  const std::lock_guard lock(mutex_);
  answers_owed_ += answers;
}

void ClientThread::note_answered() {
  const std::lock_guard lock(mutex_);
  if (--answers_owed_ == 0) {
    changed_.notify_all();
  }
}

}  // namespace fawn::actors
