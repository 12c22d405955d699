#pragma once

#include <sys/socket.h>

#include <map>
#include <vector>

#include "actors/ring/address.hpp"
#include "store/io/disk.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

/// An IPv4 or IPv6 address and a port, as the kernel takes them.
struct Endpoint {
  sockaddr_storage storage{};
  socklen_t bytes = sizeof(sockaddr_storage);

  sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }
  std::uint16_t port() const;
  void set_port(std::uint16_t port);
  bool is_loopback() const;
};

using Endpoints = std::vector<Endpoint>;

/// The address at the other end of a socket, in digits; empty if there is none.
std::string remote_host_of(int socket);

/// Blocks while a name is looked up.
Result<Endpoints> resolve_now(const Address& address);
/// By what the name stands for, since that is what will be bound or called. Blocks likewise.
Result<bool> is_loopback(const Address& address);

/// Looks names up on threads of their own, one for all who wait for the same address. Nothing is
/// remembered, so a host that has moved is found at the next attempt.
class Resolver {
public:
  Resolver(store::Executor& loop, store::Remote remote) : loop_(loop), remote_(std::move(remote)) {}
  void resolve(const Address& address, store::Callback<Endpoints> done);

private:
  void answer(const Address& address, const Result<Endpoints>& endpoints);

  store::Executor& loop_;
  store::Remote remote_;
  std::map<Address, std::vector<store::Callback<Endpoints>>> waiting_;
};

}  // namespace fawn::actors
