#pragma once

#include <map>
#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

#include "actors/net/network.hpp"
#include "sim/scheduler.hpp"

namespace fawn::sim {

using MachineId = std::uint32_t;

/// May be changed at any time.
struct FabricBehaviour {
  /// One way. A packet takes from half to one and a half times as long.
  Duration latency = std::chrono::microseconds(100);
  /// The chance that bytes sent together arrive in several pieces.
  double splits = 0;
  /// The chance that a packet is lost, and holds up its stream until it is sent again.
  double losses = 0;
  /// What the two kernels hold of one stream before the sender is pushed back.
  std::size_t window_bytes = std::size_t{256} << 10;
};

struct FabricCounters {
  std::uint64_t splits = 0;
  std::uint64_t losses = 0;
  std::uint64_t full_windows = 0;
  std::uint64_t refusals = 0;
  std::uint64_t resets = 0;
};

/// The network between simulated machines, which behaves as TCP does. A stream never loses or
/// reorders bytes: it falls silent, and goes on later or breaks.
class Fabric {
public:
  Fabric(Scheduler& scheduler, std::uint64_t seed, FabricBehaviour behaviour = {});

  MachineId add_machine();
  /// Takes the host name from any machine that had it. Nothing answers at a name that no machine
  /// has, and a name that is not its own is refused to a machine that tries to listen on it.
  void give_name(const std::string& host, MachineId machine) { names_[host] = machine; }
  /// Unless another machine has taken it.
  void withdraw_name(const std::string& host, MachineId machine);

  /// One process's view, which must outlive its streams and listeners and not outlive `process`.
  /// Its connections name `core` to their listeners.
  std::unique_ptr<actors::Network> attach(MachineId machine, Process& process, unsigned core = 0);

  /// Who gets a connection. Its `accept` runs on the process that listens.
  struct Taker {
    Process& user;
    actors::Network::Accept accept;
  };
  using ChooseTaker = std::function<Taker(unsigned named_core)>;
  Result<std::unique_ptr<actors::Listener>> listen(MachineId machine, Process& process,
                                                   const actors::Address& wanted,
                                                   ChooseTaker choose);

  /// A machine that is off says nothing, not even that its streams have closed. One that is on
  /// refuses connections to ports where no process listens.
  void set_powered(MachineId machine, bool powered) { machines_.at(machine).powered = powered; }
  /// Holds back what goes in this one direction. Blocks add up, and each needs its own unblock().
  void block(MachineId from, MachineId to) { ++blocks_[{from, to}]; }
  void unblock(MachineId from, MachineId to);
  /// Added to the latency of all that the machine sends and receives.
  void set_delay(MachineId machine, Duration delay) { machines_.at(machine).delay = delay; }
  /// Ends all blocks and delays.
  void heal();
  /// Each of the machine's connections, with the given chance, falls silent for `silence` and then
  /// breaks, while new ones work.
  void break_connections(MachineId machine, double chance, Duration silence = {});

  FabricBehaviour& behaviour() { return behaviour_; }
  const FabricCounters& counters() const { return counters_; }
  /// Of every byte sent so far, and its time.
  std::uint64_t digest() const { return digest_; }

private:
  class Socket;
  class SocketStream;
  class Port;
  class Attachment;

  struct Machine {
    bool powered = true;
    Duration delay{};
    std::map<std::uint16_t, Port*> ports;
    std::map<std::uint64_t, Socket*> sockets;  // the open ones, by age
  };

  bool blocked(MachineId from, MachineId to) const;
  bool in_touch(MachineId a, MachineId b) const;
  Duration arrival(MachineId from, MachineId to);
  void dial(const std::shared_ptr<Socket>& caller, const actors::Address& address, unsigned core,
            unsigned tries);

  Scheduler& scheduler_;
  Random random_;
  FabricBehaviour behaviour_;
  FabricCounters counters_;
  std::uint64_t digest_ = 0;
  std::uint64_t sockets_made_ = 0;
  std::vector<Machine> machines_;
  std::unordered_map<std::string, MachineId> names_;
  std::map<std::pair<MachineId, MachineId>, unsigned> blocks_;
  Process kernels_;  // goes on while a process is paused
};

}  // namespace fawn::sim
