#include "sim/fabric.hpp"

#include <fmt/format.h>

#include "sim/fabric_socket.hpp"

namespace fawn::sim {

using actors::Address;

class Fabric::SocketStream final : public actors::Stream {
public:
  explicit SocketStream(std::shared_ptr<Socket> socket) : socket_(std::move(socket)) {}
  ~SocketStream() override { socket_->close(); }

  void set_handler(Handler& handler) override { socket_->set_handler(handler); }
  void send(std::string_view bytes) override { socket_->send(bytes); }
  std::size_t queued_bytes() const override { return socket_->queued_bytes(); }
  void set_reading(bool reading) override { socket_->set_reading(reading); }

private:
  std::shared_ptr<Socket> socket_;
};

class Fabric::Port final : public actors::Listener {
public:
  Port(Fabric& fabric, MachineId machine, Process& process, Address address, ChooseTaker choose)
      : fabric_(fabric),
        machine_(machine),
        process_(process),
        address_(std::move(address)),
        choose_(std::move(choose)) {
    fabric.machines_[machine].ports[address_.port] = this;
  }
  ~Port() override { fabric_.machines_[machine_].ports.erase(address_.port); }

  Address address() const override { return address_; }

  void answer(Socket& caller, unsigned named_core) {
    Taker taker = choose_(named_core);
    const auto socket = std::make_shared<Socket>(fabric_, machine_, taker.user);
    caller.join(socket);
    backlog_.push_back(std::make_unique<SocketStream>(socket));
    process_.post(lifetime_.guard([this, accept = std::move(taker.accept)] {
      auto stream = std::move(backlog_.front());
      backlog_.pop_front();
      accept(std::move(stream));
    }));
  }

private:
  Fabric& fabric_;
  MachineId machine_;
  Process& process_;
  Address address_;
  ChooseTaker choose_;
  std::deque<std::unique_ptr<actors::Stream>> backlog_;
  store::Lifetime lifetime_;
};

class Fabric::Attachment final : public actors::Network {
public:
  Attachment(Fabric& fabric, MachineId machine, Process& process, unsigned core)
      : fabric_(fabric), machine_(machine), process_(process), core_(core) {}

  Result<std::unique_ptr<actors::Listener>> listen(const Address& wanted, Accept accept) override {
    return fabric_.listen(machine_, process_, wanted,
                          [&process = process_, accept = std::move(accept)](unsigned /*core*/) {
                            return Taker{process, accept};
                          });
  }

  std::unique_ptr<actors::Stream> connect(const Address& address) override {
    auto socket = std::make_shared<Socket>(fabric_, machine_, process_);
    fabric_.dial(socket, address, core_, 0);
    return std::make_unique<SocketStream>(std::move(socket));
  }

private:
  Fabric& fabric_;
  MachineId machine_;
  Process& process_;
  unsigned core_;
};

Fabric::Fabric(Scheduler& scheduler, std::uint64_t seed, FabricBehaviour behaviour)
    : scheduler_(scheduler), random_(seed), behaviour_(behaviour), kernels_(scheduler) {}

MachineId Fabric::add_machine() {
  machines_.emplace_back();
  return static_cast<MachineId>(machines_.size() - 1);
}

std::unique_ptr<actors::Network> Fabric::attach(MachineId machine, Process& process,
                                                unsigned core) {
  return std::make_unique<Attachment>(*this, machine, process, core);
}

Result<std::unique_ptr<actors::Listener>> Fabric::listen(MachineId machine, Process& process,
                                                         const Address& wanted,
                                                         ChooseTaker choose) {
  constexpr std::uint16_t first_ephemeral_port = 32768;
  const auto& ports = machines_[machine].ports;
  const auto named = names_.find(wanted.host);
  const bool own = named != names_.end() && named->second == machine;
  if (!own || ports.contains(wanted.port)) {
    return Error{own ? ErrorCode::already_exists : ErrorCode::invalid_argument,
                 fmt::format("cannot listen on {}:{}: {}", wanted.host, wanted.port,
                             own ? "the port is taken" : "not a name of this machine")};
  }
  Address address{wanted.host, wanted.port == 0 ? first_ephemeral_port : wanted.port};
  while (ports.contains(address.port)) {
    ++address.port;
  }
  return std::unique_ptr<actors::Listener>(
      std::make_unique<Port>(*this, machine, process, address, std::move(choose)));
}

void Fabric::withdraw_name(const std::string& host, MachineId machine) {
  if (const auto found = names_.find(host); found != names_.end() && found->second == machine) {
    names_.erase(found);
  }
}

void Fabric::unblock(MachineId from, MachineId to) {
  const auto found = blocks_.find({from, to});
  if (found != blocks_.end() && --found->second == 0) {
    blocks_.erase(found);
  }
}

void Fabric::heal() {
  blocks_.clear();
  for (Machine& machine : machines_) {
    machine.delay = {};
  }
}

void Fabric::break_connections(MachineId machine, double chance, Duration silence) {
  for (const auto& [number, socket] : machines_.at(machine).sockets) {
    if (random_.chance(chance)) {
      socket->break_after(silence);
    }
  }
}

bool Fabric::blocked(MachineId from, MachineId to) const {
  return blocks_.contains({from, to});
}

bool Fabric::in_touch(MachineId a, MachineId b) const {
  return machines_[a].powered && machines_[b].powered && !blocked(a, b) && !blocked(b, a);
}

Duration Fabric::arrival(MachineId from, MachineId to) {
  const Duration usual = behaviour_.latency + machines_[from].delay + machines_[to].delay;
  return scheduler_.now() + usual / 2 + random_.up_to(usual);
}

void Fabric::dial(const std::shared_ptr<Socket>& caller, const Address& address, unsigned core,
                  unsigned tries) {
  const auto named = names_.find(address.host);
  const MachineId callee = named == names_.end() ? caller->machine() : named->second;
  const Duration wait = tries == 0 ? Duration() : retransmission_delay(tries - 1);
  kernels_.at(arrival(caller->machine(), callee) + wait, [this, caller, address, core, tries] {
    if (!caller->is_open()) {
      return;
    }
    const auto owner = names_.find(address.host);
    if (owner == names_.end() || !in_touch(caller->machine(), owner->second)) {
      return dial(caller, address, core, tries + 1);
    }
    const auto& ports = machines_[owner->second].ports;
    if (const auto port = ports.find(address.port); port != ports.end()) {
      port->second->answer(*caller, core);
    } else {
      caller->refuse(owner->second);
    }
  });
}

}  // namespace fawn::sim
