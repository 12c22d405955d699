#include "actors/runtime/actor_system.hpp"

#include <caf/actor_system_config.hpp>
#include <caf/detail/test_actor_clock.hpp>
#include <caf/scheduler/abstract_coordinator.hpp>

#include <deque>

#include "actors/runtime/pinned.hpp"

namespace fawn::actors {
namespace {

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

}  // namespace

struct ActorSystem::Impl {
  Config config;
  caf::actor_system system{config};
};

ActorSystem::ActorSystem() : impl_(std::make_unique<Impl>()) {}
ActorSystem::~ActorSystem() = default;

caf::actor_system& ActorSystem::caf() {
  return impl_->system;
}

}  // namespace fawn::actors
