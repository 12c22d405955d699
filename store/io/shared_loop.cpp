#include "store/io/shared_loop.hpp"

#include <cerrno>

#include "store/fallible.hpp"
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
  FAWN_LET_OR_RETURN(loop, DiskLoop::create(method));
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

SharedLoop::Lock SharedLoop::enter() {
  Lock lock(mutex_);
  --arriving_;
  was_called_ = true;
  return lock;
}

void SharedLoop::leave(Lock& lock) {
  Call* next = std::exchange(first_to_wake_, nullptr);
  lock.unlock();
  while (next != nullptr) {
    ::sem_post(&std::exchange(next, next->next_to_wake_)->woken_);
  }
}

void SharedLoop::wake_on_leaving(Call& call) {
  std::erase(sleeping_calls_, &call);
  call.is_asleep_ = false;
  call.next_to_wake_ = std::exchange(first_to_wake_, &call);
}

void SharedLoop::read_alone(Lock& lock) noexcept {
  if (const std::optional<DetachedReads> reads = loop_->disk().detach_reads()) {
    hand_over();
    leave(lock);
    reads->run();
    ++arriving_;
    lock = enter();
    loop_->disk().reattach(*reads);
  }
}

void SharedLoop::wait(Lock& lock, Call& call) noexcept {
  for (int turns = 1;; ++turns) {
    const bool is_busy = loop_->turn();
    if (call.is_finished_) {
      hand_over();
      return leave(lock);
    }
    if (is_busy && turns < turns_before_giving_way) {
      continue;
    }
    turns = 0;
    if (has_driver()) {
      hand_over();
      if (sleep(lock, call)) {
        return;
      }
    } else {
      polling_call_ = &call;
      poll(lock, caller_);
      polling_call_ = nullptr;
    }
  }
}

bool SharedLoop::sleep(Lock& lock, Call& call) {
  call.is_asleep_ = true;
  sleeping_calls_.push_back(&call);
  leave(lock);
  while (::sem_wait(&call.woken_) != 0) {
  }
  if (call.was_woken_to_return_) {
    return true;
  }
  lock = enter();
  return false;
}

void SharedLoop::poll(Lock& lock, Poller& poller) {
  const Instant until = poller.deadline.emplace(loop_->next_due());
  leave(lock);
  loop_->sleep(until, poller.doorbell.descriptor());
  lock.lock();
  if (!std::exchange(poller.deadline, std::nullopt)) {
    poller.doorbell.silence();
  }
}

void SharedLoop::finish(Call& call) {
  call.is_finished_ = true;
  if (&call == polling_call_) {
    caller_.wake_by(Instant::min());
  } else if (call.is_asleep_) {
    call.was_woken_to_return_ = true;
    wake_on_leaving(call);
  }
}

void SharedLoop::hand_over() {
  if (polling_call_ != nullptr) {
    caller_.wake_by(loop_->next_due());
  } else if (arriving_ > 0) {
    return;
  } else if (sleeping_calls_.empty()) {
    background_.wake_by(loop_->next_due());
  } else {
    // The newest call is likely to finish last, and so to poll for longest.
    ++arriving_;
    wake_on_leaving(*sleeping_calls_.back());
  }
}

void SharedLoop::turn_while_nobody_calls() {
  Lock lock(mutex_);
  while (!is_stopping_) {
    const bool has_callers = has_driver();
    if (!has_callers) {
      loop_->turn();
    }
    if (std::exchange(was_called_, false) || has_callers) {
      leave(lock);
      std::this_thread::sleep_for(background_tick);
      lock.lock();
    } else {
      poll(lock, background_);
    }
  }
}

}  // namespace fawn::store
