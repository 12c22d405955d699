#include "actors/net/resolver.hpp"

#include <fmt/core.h>
#include <netdb.h>
#include <netinet/in.h>

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstring>
#include <system_error>
#include <thread>

#include "store/fallible.hpp"

namespace fawn::actors {
namespace {

static_assert(offsetof(sockaddr_in, sin_port) == offsetof(sockaddr_in6, sin6_port));
constexpr std::size_t port_offset = offsetof(sockaddr_in, sin_port);

Error unresolved(const Address& address, std::string_view cause) {
  return {ErrorCode::unavailable, fmt::format("cannot resolve {}: {}", address.host, cause)};
}

Result<Endpoints> look_up(const Address& address, int flags) {
  const addrinfo hints{.ai_flags = flags | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  const int status =
      getaddrinfo(address.host.c_str(), std::to_string(address.port).c_str(), &hints, &found);
  if (status != 0) {
    return unresolved(address, gai_strerror(status));
  }
  Endpoints endpoints;
  for (const addrinfo* each = found; each != nullptr; each = each->ai_next) {
    const auto same = [each](const Endpoint& known) {
      return std::memcmp(&known.storage, each->ai_addr, each->ai_addrlen) == 0;
    };
    if (std::none_of(endpoints.begin(), endpoints.end(), same)) {
      endpoints.push_back({.bytes = each->ai_addrlen});
      std::memcpy(&endpoints.back().storage, each->ai_addr, each->ai_addrlen);
    }
  }
  freeaddrinfo(found);
  return endpoints;
}

}  // namespace

std::uint16_t Endpoint::port() const {
  std::uint16_t port = 0;
  std::memcpy(&port, reinterpret_cast<const char*>(&storage) + port_offset, sizeof port);
  return ntohs(port);
}

void Endpoint::set_port(std::uint16_t port) {
  port = htons(port);
  std::memcpy(reinterpret_cast<char*>(&storage) + port_offset, &port, sizeof port);
}

bool Endpoint::is_loopback() const {
  if (storage.ss_family == AF_INET) {
    return ntohl(reinterpret_cast<const sockaddr_in&>(storage).sin_addr.s_addr) >> 24 ==
           IN_LOOPBACKNET;
  }
  return IN6_IS_ADDR_LOOPBACK(&reinterpret_cast<const sockaddr_in6&>(storage).sin6_addr);
}

std::string remote_host_of(int socket) {
  Endpoint peer;
  std::array<char, NI_MAXHOST> host{};
  const bool known = getpeername(socket, peer.get(), &peer.bytes) == 0 &&
                     getnameinfo(peer.get(), peer.bytes, host.data(), host.size(), nullptr, 0,
                                 NI_NUMERICHOST) == 0;
  return known ? host.data() : "";
}

Result<Endpoints> resolve_now(const Address& address) {
  return look_up(address, 0);
}

Result<bool> is_loopback(const Address& address) {
  FAWN_LET_OR_RETURN(endpoints, resolve_now(address));
  return std::ranges::all_of(*endpoints, &Endpoint::is_loopback);
}

void Resolver::resolve(const Address& address, store::Callback<Endpoints> done) {
  auto& waiters = waiting_[address];
  waiters.push_back(std::move(done));
  if (waiters.size() > 1) {
    return;
  }
  const auto reply = [this, address](const Result<Endpoints>& endpoints) -> store::Task {
    return [this, address, endpoints] { answer(address, endpoints); };
  };
  if (const auto numeric = look_up(address, AI_NUMERICHOST)) {
    loop_.post(reply(numeric));
    return;
  }
  try {
    // Detached, because a look-up cannot be interrupted and must not hold up an exit.
    std::thread([address, reply, remote = remote_] {
      remote(reply(resolve_now(address)));
    }).detach();
  } catch (const std::system_error& error) {
    loop_.post(reply(unresolved(address, error.what())));
  }
}

void Resolver::answer(const Address& address, const Result<Endpoints>& endpoints) {
  const auto waiters = waiting_.extract(address);
  for (const auto& done : waiters.mapped()) {
    done(endpoints);
  }
}

}  // namespace fawn::actors
