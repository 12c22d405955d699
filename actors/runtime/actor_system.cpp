// The only file that includes CAF: its scheduler, and the typed actors around the behaviours.

#include "actors/runtime/actor_system.hpp"

#include <caf/actor_system.hpp>
#include <caf/actor_system_config.hpp>
#include <caf/allowed_unsafe_message_type.hpp>
#include <caf/detail/test_actor_clock.hpp>
#include <caf/scheduler/abstract_coordinator.hpp>
#include <caf/typed_event_based_actor.hpp>

#include <cstdio>
#include <deque>

#include "actors/interfaces.hpp"
#include "store/check.hpp"

// Messages stay in the process. What crosses a host is the Packet inside them.
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(fawn::actors::FrontendMessage)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(fawn::actors::ManagerMessage)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(fawn::actors::MemberMessage)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(fawn::actors::StorageMessage)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(fawn::actors::VidMessage)

namespace fawn::actors {
namespace {

constexpr std::size_t messages_per_turn = 256;

/// Stands in for CAF's thread pool. Fawn's actors bring their own execution units, so this runs
/// only CAF's internal actors, and only while the system stops.
class Coordinator final : public caf::scheduler::abstract_coordinator, caf::execution_unit {
public:
  explicit Coordinator(caf::actor_system& system)
      : abstract_coordinator(system), execution_unit(&system) {}

  /// CAF's would start a thread that prints, and a second thread makes every shared_ptr atomic.
  void start() override {}
  /// Stands still: timers belong to each actor's Executor.
  caf::actor_clock& clock() noexcept override { return clock_; }
  void enqueue(caf::resumable* job) override { jobs_.push_back(job); }
  void exec_later(caf::resumable* job) override { enqueue(job); }

  void stop() override {
    while (!jobs_.empty()) {
      caf::resumable* job = jobs_.front();
      jobs_.pop_front();
      if (job->resume(this, messages_per_turn) == caf::resumable::resume_later) {
        enqueue(job);
      } else {
        intrusive_ptr_release(job);
      }
    }
  }

private:
  caf::detail::test_actor_clock clock_;
  std::deque<caf::resumable*> jobs_;
};

struct Config : caf::actor_system_config {
  Config() {
    set("logger.inline-output", true);
    module_factories.emplace_back(
        [](caf::actor_system& system) { return new Coordinator(system); });
  }
};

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

  void launch() {
    behavior_->self = this->shared_from_this();
    // Passed and not captured: CAF dereferences a null tuple for a function with no arguments.
    auto body = [](std::reference_wrapper<Pinned> pinned) -> typename Handle::behavior_type {
      return {[pinned](Message& message) { pinned.get().receive(message); }};
    };
    handle_ = system_->template spawn<caf::hidden + caf::lazy_init>(body, std::ref(*this));
  }

  void send(Message message) override {
    if (!stopped_) {
      handle_->enqueue(
          caf::make_mailbox_element(nullptr, caf::make_message_id(), {}, std::move(message)), this);
    }
  }

  void stop() override {
    stopped_ = true;
    if (!running_) {
      const auto behavior = std::move(behavior_);
      const auto ready = std::move(ready_);
      const auto handle = std::exchange(handle_, Handle());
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
      std::fprintf(stderr, "fawn: dropped a malformed message: %s\n",
                   exception.getDescription().cStr());
    }
  }

  store::Executor& executor_;
  std::unique_ptr<Behavior<Message>> behavior_;
  Handle handle_;
  caf::intrusive_ptr<caf::resumable> ready_;
  bool running_ = false;
  bool stopped_ = false;
};

}  // namespace

struct ActorSystem::Impl {
  Config config;
  caf::actor_system system{config};
};

ActorSystem::ActorSystem() : impl_(std::make_unique<Impl>()) {}
ActorSystem::~ActorSystem() = default;

template <class Message>
ActorRef<Message> spawn(ActorSystem& system, store::Executor& executor,
                        std::unique_ptr<Behavior<Message>> behavior) {
  auto actor =
      std::make_shared<Pinned<Message>>(system.impl().system, executor, std::move(behavior));
  actor->launch();
  return actor;
}

// NOLINTBEGIN(bugprone-macro-parentheses): the argument is a type.
#define FAWN_SPAWNABLE(Message)                                    \
  template ActorRef<Message> spawn(ActorSystem&, store::Executor&, \
                                   std::unique_ptr<Behavior<Message>>)
// NOLINTEND(bugprone-macro-parentheses)
FAWN_SPAWNABLE(FrontendMessage);
FAWN_SPAWNABLE(ManagerMessage);
FAWN_SPAWNABLE(MemberMessage);
FAWN_SPAWNABLE(StorageMessage);
FAWN_SPAWNABLE(VidMessage);

}  // namespace fawn::actors
