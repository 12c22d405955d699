#include "sim/cluster/cores.hpp"

namespace fawn::sim {

Threads::Threads(World& world, MachineId machine, Medium& medium, actors::Observer& observer,
                 const ProcessTiming& timing, unsigned count)
    : world_(world), machine_(machine), observer_(observer) {
  for (unsigned core = 0; core < count; ++core) {
    Thread& made = threads_.emplace_back(world.scheduler, timing);
    made.network = world.fabric.attach(machine, made.process, core);
    made.disk = medium.mount(made.process);
    made.takes_sockets_first = count > 1 && world.side_random.chance(0.5);
  }
}

Threads::~Threads() {
  is_halted_ = true;
  for (Thread& one : threads_) {
    one.disk.reset();
  }
  for (Thread& one : threads_) {
    one.process.drop_tasks();
  }
}

void Threads::pause() {
  for (Thread& one : threads_) {
    one.process.pause();
  }
}

void Threads::resume() {
  for (Thread& one : threads_) {
    if (one.process.paused()) {
      one.process.resume();
    }
  }
}

actors::Environment Threads::environment(unsigned core) {
  Thread& one = threads_.at(core);
  return {world_.actors, one.process, *one.disk, *one.network, observer_};
}

void Threads::post(unsigned from, unsigned to, Task task) {
  if (is_halted_) {
    return;
  }
  if (from != to && threads_.at(to).takes_sockets_first) {
    thread(to).when_idle(std::move(task));
  } else {
    thread(to).post(std::move(task));
  }
}

Result<std::unique_ptr<actors::Listener>> Threads::listen(const actors::Address& address, Deal deal,
                                                          Accept accept) {
  const auto choose = [this, deal, accept = std::move(accept)](unsigned named) {
    const unsigned core = (deal == Deal::in_turn ? dealt_++ : named) % size();
    const auto hand_over = [this, core, accept](std::unique_ptr<actors::Stream> stream) {
      const auto held = std::make_shared<decltype(stream)>(std::move(stream));
      post(0, core, [core, accept, held] { accept(core, std::move(*held)); });
    };
    return Fabric::Taker{thread(core), hand_over};
  };
  return world_.fabric.listen(machine_, thread(0), address, choose);
}

void Threads::halt(const std::function<void(unsigned)>& last) {
  is_halted_ = true;
  pause();
  for (unsigned core = 0; core < size(); ++core) {
    last(core);
  }
}

}  // namespace fawn::sim
