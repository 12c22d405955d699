#pragma once

#include <kj/exception.h>

#include <caf/actor_system.hpp>
#include <caf/typed_event_based_actor.hpp>

#include "actors/runtime/actor.hpp"

namespace fawn::actors {

inline constexpr std::size_t messages_per_turn = 256;

/// One actor, and the execution unit that pins it to its executor.
template <class Message>
class Pinned final : public Mailbox<Message>,
                     caf::execution_unit,
                     public std::enable_shared_from_this<Pinned<Message>> {
public:
  using Handle = caf::typed_actor<caf::reacts_to<Message>>;

  Pinned(caf::actor_system& system, store::Executor& executor,
         std::unique_ptr<Behavior<Message>> behavior)
      : execution_unit(&system), executor_(executor), behavior_(std::move(behavior)) {}

  void launch(store::Callback<> on_end) {
    behavior_->self = this->shared_from_this();
    // Passed and not captured: CAF dereferences a null tuple for a function with no arguments.
    auto body = [](std::reference_wrapper<Pinned> pinned) -> typename Handle::behavior_type {
      return {[pinned](Message& message) { pinned.get().receive(message); }};
    };
    handle_ = system_->template spawn<caf::hidden + caf::lazy_init>(body, std::ref(*this));
    handle_->attach_functor([this, on_end = std::move(on_end)] { on_end(why_); });
  }

  void send(Message message) override {
    if (!stopped_) {
      handle_->enqueue(
          caf::make_mailbox_element(nullptr, caf::make_message_id(), {}, std::move(message)), this);
    }
  }

  void quit(Result<> why) override {
    if (!std::exchange(stopped_, true)) {
      why_ = std::move(why);
      executor_.post([self = this->shared_from_this()] { self->stop(); });
    }
  }

  /// CAF ends an actor, and tells its monitor, when the last reference to it goes.
  void stop() override {
    stopped_ = true;
    if (!running_) {
      const auto keep = this->shared_from_this();
      const auto ready = std::move(ready_);
      const auto handle = std::exchange(handle_, Handle());
      behavior_.reset();
    }
  }

  bool stopped() const override { return stopped_; }

private:
  void exec_later(caf::resumable* job) override {
    ready_.reset(job, false);
    executor_.post([self = this->shared_from_this()] { self->resume(); });
  }

  void resume() {
    if (stopped_) {
      return;
    }
    running_ = true;
    auto job = std::move(ready_);
    if (job->resume(this, messages_per_turn) == caf::resumable::resume_later) {
      exec_later(job.release());
    }
    running_ = false;
    if (stopped_) {
      stop();
    }
  }

  /// Any other exception is a bug, and ends the process instead of one actor.
  void receive(Message& message) noexcept {
    if (stopped_) {
      return;
    }
    try {
      behavior_->receive(message);
    } catch (const kj::Exception& exception) {
      behavior_->on_malformed(std::string("dropped a malformed message: ") +
                              exception.getDescription().cStr());
    }
  }

  store::Executor& executor_;
  std::unique_ptr<Behavior<Message>> behavior_;
  Handle handle_;
  caf::intrusive_ptr<caf::resumable> ready_;
  Result<> why_;
  bool running_ = false;
  bool stopped_ = false;
};

template <class Message>
ActorRef<Message> spawn(ActorSystem& system, store::Executor& executor,
                        std::unique_ptr<Behavior<Message>> behavior, store::Callback<> on_end) {
  auto actor = std::make_shared<Pinned<Message>>(system.caf(), executor, std::move(behavior));
  actor->launch(std::move(on_end));
  return actor;
}

}  // namespace fawn::actors
