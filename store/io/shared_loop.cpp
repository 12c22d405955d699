#include "store/io/shared_loop.hpp"

#include <cerrno>

#include "store/io/file_error.hpp"
#include "store/io/worker_pool.hpp"

namespace fawn::store {
namespace {

/// Enough for a read from the page cache to finish without its thread being put to sleep.
constexpr int turns_before_giving_way = 3;
/// While calls keep coming, the background thread looks in this often. Polling the disk would
/// wake it for each of their reads.
constexpr std::chrono::milliseconds background_tick{1};

}  // namespace

Result<std::shared_ptr<SharedLoop>> SharedLoop::create(IoMethod method) {
  auto loop = DiskLoop::create(method);
  if (!loop) {
    return loop.error();
  }
  auto shared = std::make_shared<SharedLoop>(std::move(*loop));
  if (!shared->caller_.doorbell || !shared->background_.doorbell) {
    return file_error("create", "an event descriptor", EMFILE);
  }
  shared->background_thread_ =
      start_quiet_thread([self = shared.get()] { self->turn_while_nobody_calls(); });
  return shared;
}

SharedLoop::SharedLoop(std::unique_ptr<DiskLoop> loop) : loop_(std::move(loop)) {}

SharedLoop::~SharedLoop() {
  {
    const Lock lock(mutex_);
    is_stopping_ = true;
    background_.wake_by(Instant::min());
  }
  if (background_thread_.joinable()) {
    background_thread_.join();
  }
}

void SharedLoop::Poller::wake_by(Instant time) {
  if (deadline && time < *deadline) {
    deadline.reset();
    doorbell.ring();
  }
}

void SharedLoop::Poller::poll(const DiskLoop& loop, Lock& lock) {
  const Instant until = deadline.emplace(loop.next_due());
  lock.unlock();
  loop.sleep(until, doorbell.descriptor());
  lock.lock();
  if (!std::exchange(deadline, std::nullopt)) {
    doorbell.silence();
  }
}

SharedLoop::Lock SharedLoop::enter() {
  Lock lock(mutex_);
  --arriving_;
  was_called_ = true;
  return lock;
}

void SharedLoop::wait(Lock& lock, Call& call) noexcept {
  for (int turns = 1;; ++turns) {
    const bool is_busy = loop_->turn();
    if (call.is_finished_) {
      return hand_over();
    }
    if (is_busy && turns < turns_before_giving_way) {
      continue;
    }
    if (polling_call_ == nullptr && arriving_ == 0) {
      poll(lock, call);
    } else if (sleep(lock, call)) {
      return;
    }
    turns = 0;
  }
}

void SharedLoop::poll(Lock& lock, Call& call) {
  polling_call_ = &call;
  caller_.poll(*loop_, lock);
  polling_call_ = nullptr;
}

bool SharedLoop::sleep(Lock& lock, Call& call) {
  hand_over();
  call.is_asleep_ = true;
  sleeping_calls_.push_back(&call);
  lock.unlock();
  while (::sem_wait(&call.woken_) != 0) {
  }
  if (call.was_woken_to_return_) {
    return true;
  }
  lock = enter();
  return false;
}

void SharedLoop::finish(Call& call) {
  call.is_finished_ = true;
  if (&call == polling_call_) {
    caller_.wake_by(Instant::min());
  } else if (call.is_asleep_) {
    std::erase(sleeping_calls_, &call);
    call.was_woken_to_return_ = true;
    ::sem_post(&call.woken_);
  }
}

void SharedLoop::hand_over() {
  if (arriving_ > 0) {
    return;
  }
  if (polling_call_ != nullptr) {
    caller_.wake_by(loop_->next_due());
  } else if (sleeping_calls_.empty()) {
    background_.wake_by(loop_->next_due());
  } else {
    // The newest call is likely to finish last, and so to poll for longest.
    Call& next = *sleeping_calls_.back();
    sleeping_calls_.pop_back();
    next.is_asleep_ = false;
    ++arriving_;
    ::sem_post(&next.woken_);
  }
}

void SharedLoop::turn_while_nobody_calls() {
  Lock lock(mutex_);
  while (!is_stopping_) {
    const bool has_callers = polling_call_ != nullptr || arriving_ > 0;
    if (!has_callers) {
      loop_->turn();
    }
    if (std::exchange(was_called_, false) || has_callers) {
      lock.unlock();
      std::this_thread::sleep_for(background_tick);
      lock.lock();
    } else {
      background_.poll(*loop_, lock);
    }
  }
}

}  // namespace fawn::store
