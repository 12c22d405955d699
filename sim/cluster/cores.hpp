#pragma once

#include <deque>

#include "actors/runtime/cores.hpp"
#include "sim/cluster/world.hpp"

namespace fawn::sim {

/// The threads of one simulated process. They share its clocks, and each waits for a CPU by itself.
class Threads final : public actors::Cores {
public:
  Threads(World& world, MachineId machine, Medium& medium, actors::Observer& observer,
          const ProcessTiming& timing, unsigned count);
  ~Threads() override;

  Process& thread(unsigned core) { return threads_.at(core).process; }
  void pause();
  void resume();

  unsigned size() const override { return threads_.size(); }
  actors::Environment environment(unsigned core) override;
  void post(unsigned from, unsigned to, Task task) override;
  Result<std::unique_ptr<actors::Listener>> listen(const actors::Address& address, Deal deal,
                                                   Accept accept) override;
  void halt(const std::function<void(unsigned core)>& last) override;

private:
  struct Thread {
    Thread(Scheduler& scheduler, const ProcessTiming& timing) : process(scheduler, timing) {}

    Process process;
    std::unique_ptr<actors::Network> network;
    std::unique_ptr<store::Disk> disk;
    bool takes_sockets_first = false;  ///< Before what other threads have posted.
  };

  World& world_;
  MachineId machine_;
  actors::Observer& observer_;
  std::deque<Thread> threads_;
  unsigned dealt_ = 0;
  bool is_halted_ = false;
};

}  // namespace fawn::sim
