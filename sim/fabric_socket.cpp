#include "sim/fabric_socket.hpp"

#include <algorithm>
#include <utility>

namespace fawn::sim {

using namespace std::chrono_literals;

Duration retransmission_delay(unsigned tries) {
  return 200ms * (1 << std::min(tries, 3U));
}

Fabric::Socket::Socket(Fabric& fabric, MachineId machine, Process& process)
    : fabric_(fabric), machine_(machine), number_(fabric.sockets_made_++), process_(&process) {
  fabric.machines_[machine].sockets[number_] = this;
}

void Fabric::Socket::join(const std::shared_ptr<Socket>& acceptor) {
  peer_ = acceptor;
  acceptor->peer_ = shared_from_this();
  flush_at(fabric_.arrival(acceptor->machine_, machine_));
}

void Fabric::Socket::refuse(MachineId by) {
  ++fabric_.counters_.refusals;
  fail(Signal::refusal, fabric_.arrival(by, machine_));
}

void Fabric::Socket::break_after(Duration silence) {
  if (!peer_) {
    return;
  }
  silent_ = peer_->silent_ = true;
  fabric_.kernels_.after(silence, [self = shared_from_this(), peer = peer_] {
    self->fail(Signal::reset, self->fabric_.arrival(peer->machine_, self->machine_));
    peer->fail(Signal::reset, self->fabric_.arrival(self->machine_, peer->machine_));
  });
}

void Fabric::Socket::close() {
  process_ = nullptr;
  handler_ = nullptr;
  fabric_.machines_[machine_].sockets.erase(number_);
  const bool unread = inbox_bytes_ > 0;
  inbox_.clear();
  if (!peer_) {
    return;
  }
  if (!peer_->is_open()) {
    std::exchange(peer_, nullptr)->peer_.reset();
  } else if (unread) {
    peer_->probe(0);
  } else if (fabric_.machines_[machine_].powered) {
    transmit(Signal::end, {});
  }
}

void Fabric::Socket::set_handler(actors::Stream::Handler& handler) {
  handler_ = &handler;
  deliver_at(fabric_.scheduler_.now());
}

void Fabric::Socket::set_reading(bool reading) {
  reading_ = reading;
  deliver_at(fabric_.scheduler_.now());
}

void Fabric::Socket::send(std::string_view bytes) {
  outbox_ += bytes;
  if (peer_ && !std::exchange(flush_planned_, true)) {
    process_->when_idle([self = shared_from_this()] { self->flush(); });
  }
}

void Fabric::Socket::flush_at(Duration time) {
  if (is_open() && !outbox_.empty() && !std::exchange(flush_planned_, true)) {
    process_->at(time, [self = shared_from_this()] { self->flush(); });
  }
}

void Fabric::Socket::flush() {
  flush_planned_ = false;
  if (!is_open() || failed_ || outbox_.empty()) {
    return;
  }
  const std::size_t window = fabric_.behaviour_.window_bytes;
  std::string_view rest(outbox_);
  rest = rest.substr(0, window - std::min(window, peer_->inbox_bytes_));
  const std::size_t sent = rest.size();
  while (!rest.empty()) {
    const bool split = rest.size() > 1 && fabric_.random_.chance(fabric_.behaviour_.splits);
    const std::size_t piece = split ? 1 + fabric_.random_.below(rest.size() - 1) : rest.size();
    fabric_.counters_.splits += split ? 1 : 0;
    transmit(Signal::bytes, rest.substr(0, piece));
    rest.remove_prefix(piece);
  }
  outbox_.erase(0, sent);
  if (!peer_->is_open()) {
    probe(0);
  }
  if (!outbox_.empty()) {
    ++fabric_.counters_.full_windows;
  } else if (handler_ != nullptr) {
    handler_->on_drained();
  }
}

void Fabric::Socket::transmit(Signal signal, std::string_view bytes) {
  Duration arrival = fabric_.arrival(machine_, peer_->machine_);
  if (fabric_.random_.chance(fabric_.behaviour_.losses)) {
    ++fabric_.counters_.losses;
    arrival += retransmission_delay(0);
  }
  fabric_.digest_ = mix(fabric_.digest_ + arrival.count()) ^ std::hash<std::string_view>()(bytes);
  peer_->inbox_bytes_ += bytes.size();
  if (peer_->is_open() && !peer_->failed_) {
    peer_->inbox_.push_back({signal, arrival, std::string(bytes)});
    peer_->deliver_at(fabric_.scheduler_.now());
  }
}

/// Bytes have gone to an end that is closed. Its kernel answers with a reset once it can.
void Fabric::Socket::probe(unsigned tries) {
  if (tries == 0 && std::exchange(probing_, true)) {
    return;
  }
  const Duration time = tries == 0 ? fabric_.arrival(peer_->machine_, machine_)
                                   : fabric_.scheduler_.now() + retransmission_delay(tries - 1);
  fabric_.kernels_.at(time, [self = shared_from_this(), tries] {
    if (!self->is_open() || self->silent_) {
      return;
    }
    if (self->fabric_.in_touch(self->machine_, self->peer_->machine_)) {
      self->fail(Signal::reset, self->fabric_.scheduler_.now());
    } else {
      self->probe(tries + 1);
    }
  });
}

void Fabric::Socket::fail(Signal signal, Duration time) {
  if (!is_open() || std::exchange(failed_, true)) {
    return;
  }
  fabric_.counters_.resets += signal == Signal::reset ? 1 : 0;
  inbox_.assign(1, {signal, time, {}});
  deliver_at(time);
}

bool Fabric::Socket::can_deliver() const {
  return handler_ != nullptr && !inbox_.empty() && (reading_ || failed_);
}

void Fabric::Socket::deliver_at(Duration time) {
  if (!can_deliver()) {
    return;
  }
  time = std::max(time, inbox_.front().arrival);
  if (time < delivery_time_) {
    delivery_time_ = time;
    process_->at(time, [self = shared_from_this(), time] {
      if (self->delivery_time_ == time) {
        self->delivery_time_ = Duration::max();
        self->deliver_next();
      }
    });
  }
}

void Fabric::Socket::deliver_next() {
  const Duration now = fabric_.scheduler_.now();
  while (can_deliver() && inbox_.front().arrival <= now) {
    if (!failed_ && (silent_ || fabric_.blocked(peer_->machine_, machine_))) {
      inbox_.front().arrival = now + retransmission_delay(held_tries_++);
      break;
    }
    held_tries_ = 0;
    const Packet packet = std::move(inbox_.front());
    inbox_.pop_front();
    hand_over(packet);
  }
  deliver_at(now);
}

void Fabric::Socket::hand_over(const Packet& packet) {
  switch (packet.signal) {
    case Signal::bytes:
      inbox_bytes_ -= packet.bytes.size();
      if (!peer_->outbox_.empty()) {
        peer_->flush_at(fabric_.arrival(machine_, peer_->machine_));
      }
      return handler_->on_bytes(packet.bytes);
    case Signal::end:
      return handler_->on_end();
    case Signal::reset:
      return handler_->on_error({ErrorCode::io, "connection reset by peer"});
    case Signal::refusal:
      return handler_->on_error({ErrorCode::not_found, "connection refused"});
  }
}

}  // namespace fawn::sim
