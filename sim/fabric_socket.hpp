#pragma once

#include <deque>
#include <memory>
#include <string>

#include "sim/fabric.hpp"

namespace fawn::sim {

/// How long TCP waits before it tries again, after `tries` that failed.
Duration retransmission_delay(unsigned tries);

/// One end of a connection. The two ends keep each other until both are closed.
class Fabric::Socket : public std::enable_shared_from_this<Socket> {
public:
  enum class Signal : std::uint8_t { bytes, end, reset, refusal };

  Socket(Fabric& fabric, MachineId machine, Process& process);

  MachineId machine() const { return machine_; }
  bool is_open() const { return process_ != nullptr; }

  void join(const std::shared_ptr<Socket>& acceptor);
  void refuse(MachineId by);
  void break_after(Duration silence);
  void close();

  void set_handler(actors::Stream::Handler& handler);
  void send(std::string_view bytes);
  std::size_t queued_bytes() const { return outbox_.size(); }
  void set_reading(bool reading);

private:
  struct Packet {
    Signal signal;
    Duration arrival;
    std::string bytes;
  };

  void flush_at(Duration time);
  void flush();
  void transmit(Signal signal, std::string_view bytes);
  void probe(unsigned tries);
  void fail(Signal signal, Duration time);
  bool can_deliver() const;
  void deliver_at(Duration time);
  void deliver_next();
  void hand_over(const Packet& packet);

  Fabric& fabric_;
  MachineId machine_;
  std::uint64_t number_;
  Process* process_;  // null once closed
  std::shared_ptr<Socket> peer_;
  actors::Stream::Handler* handler_ = nullptr;

  std::string outbox_;
  std::deque<Packet> inbox_;  // on the wire, or in the kernel
  std::size_t inbox_bytes_ = 0;
  Duration delivery_time_ = Duration::max();
  unsigned held_tries_ = 0;
  bool reading_ = true;
  bool flush_planned_ = false;
  bool probing_ = false;
  bool silent_ = false;
  bool failed_ = false;
};

}  // namespace fawn::sim
