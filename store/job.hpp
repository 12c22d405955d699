#pragma once

#include <coroutine>
#include <exception>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "store/io/disk.hpp"
#include "store/io/executor.hpp"

/// Coroutines over callbacks, for work with many steps. GCC 12 destroys a braced temporary or a
/// lambda inside a co_await expression twice, so those that own anything are named first.
namespace fawn::store {

/// A coroutine that starts at once and yields a Result. Destroying it stops it where it waits.
template <class T = void>
class [[nodiscard]] Job {
public:
  struct promise_type;
  using Handle = std::coroutine_handle<promise_type>;

  struct ResumeWaiter : std::suspend_always {
    std::coroutine_handle<> await_suspend(Handle self) noexcept { return self.promise().waiter; }
  };

  struct promise_type {
    promise_type() {}  // Not an aggregate, or it would be built from the coroutine's arguments.
    Job get_return_object() { return Job(Handle::from_promise(*this)); }
    std::suspend_never initial_suspend() { return {}; }
    ResumeWaiter final_suspend() noexcept { return {}; }
    void return_value(Result<T> value) { result.emplace(std::move(value)); }
    void unhandled_exception() { std::terminate(); }

    std::optional<Result<T>> result;
    std::coroutine_handle<> waiter = std::noop_coroutine();
  };

  Job() = default;
  Job(Job&& other) noexcept : handle_(std::exchange(other.handle_, nullptr)) {}
  Job& operator=(Job&& other) noexcept {
    std::swap(handle_, other.handle_);
    return *this;
  }
  ~Job() {
    if (handle_) {
      handle_.destroy();
    }
  }

  bool is_started() const { return static_cast<bool>(handle_); }
  bool is_running() const { return handle_ && !handle_.done(); }

  struct Awaiter {
    bool await_ready() const { return handle.done(); }
    void await_suspend(std::coroutine_handle<> waiter) { handle.promise().waiter = waiter; }
    Result<T> await_resume() { return std::move(*handle.promise().result); }
    Handle handle;
  };
  Awaiter operator co_await() const { return Awaiter{handle_}; }

private:
  explicit Job(Handle handle) : handle_(handle) {}
  Handle handle_;
};

/// The value that a callback will be given. The callback does nothing once this is gone.
template <class T>
class [[nodiscard]] Pending {
  struct State {
    std::optional<T> value;
    std::coroutine_handle<> waiter;
  };

public:
  Pending() = default;
  Pending(Pending&&) noexcept = default;
  ~Pending() {
    if (state_) {
      state_->waiter = nullptr;
    }
  }

  auto callback() const {
    return [state = state_](auto... value) {
      state->value.emplace(std::move(value)...);
      if (const auto waiter = std::exchange(state->waiter, nullptr)) {
        waiter.resume();
      }
    };
  }

  struct Awaiter {
    bool await_ready() const { return state->value.has_value(); }
    void await_suspend(std::coroutine_handle<> waiter) { state->waiter = waiter; }
    T await_resume() { return std::move(*state->value); }
    State* state;
  };
  Awaiter operator co_await() const { return Awaiter{state_.get()}; }

private:
  std::shared_ptr<State> state_ = std::make_shared<State>();
};

using Wakeup = Pending<std::monostate>;
template <class T = void>
using Outcome = Pending<Result<T>>;

/// Starts a call that ends in a Callback<T>: `co_await call(&File::sync, file)`.
template <class T = void, class Method, class Object, class... Arguments>
Outcome<T> call(Method method, Object& object, Arguments&&... arguments) {
  Outcome<T> outcome;
  (object.*method)(std::forward<Arguments>(arguments)..., outcome.callback());
  return outcome;
}

/// With no delay, lets the I/O and the requests that are waiting go first.
inline Wakeup pause(Executor& executor, Duration delay = {}) {
  Wakeup wakeup;
  executor.after(delay, wakeup.callback());
  return wakeup;
}

/// Owns jobs whose results go to callbacks. A callback runs from the executor, so it may destroy
/// this, and never runs afterwards.
class Jobs {
public:
  explicit Jobs(Executor& executor) : executor_(executor) {}

  template <class T>
  void run(Job<T> job, Callback<T> done) {
    Job<> delivery = deliver(std::move(job), std::move(done));
    std::erase_if(running_, [](const Job<>& other) { return !other.is_running(); });
    running_.push_back(std::move(delivery));
  }

  template <class T>
  void reply(Result<T> result, Callback<T> done) {
    executor_.post(lifetime_.guard([result = std::move(result), done = std::move(done)]() mutable {
      if (done) {
        done(std::move(result));
      }
    }));
  }

private:
  template <class T>
  Job<> deliver(Job<T> job, Callback<T> done) {
    Result<T> result = co_await job;
    reply(std::move(result), std::move(done));
    co_return {};
  }

  Executor& executor_;
  std::vector<Job<>> running_;
  Lifetime lifetime_;
};

/// Runs `work->run()`, and yields the handle that keeps it going.
template <class Work, class T>
std::shared_ptr<void> launch(Executor& executor, std::unique_ptr<Work> work, Callback<T> done) {
  struct Running {
    std::unique_ptr<Work> work;
    Jobs jobs;
  };
  const std::shared_ptr<Running> running(new Running{std::move(work), Jobs(executor)});
  running->jobs.run(running->work->run(), std::move(done));
  return running;
}

}  // namespace fawn::store

/// Ends the job with the error, if the Result holds one.
#define FAWN_TRY(...)                                                 \
  do {                                                                \
    /* NOLINTNEXTLINE(performance-unnecessary-copy-initialization) */ \
    const auto tried = (__VA_ARGS__);                                 \
    if (!tried) {                                                     \
      co_return tried.error();                                        \
    }                                                                 \
  } while (false)

/// Declares `name` as the Result, and ends the job if it holds an error.
#define FAWN_LET(name, ...)   \
  auto name = (__VA_ARGS__);  \
  if (!(name)) {              \
    co_return (name).error(); \
  }
