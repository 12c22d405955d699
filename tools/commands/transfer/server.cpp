#include "tools/commands/transfer/server.hpp"

#include <fmt/core.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#include <cerrno>

#include "actors/net/resolver.hpp"
#include "store/engine.hpp"
#include "store/io/file_error.hpp"
#include "tools/cli/text.hpp"
#include "tools/commands/flags.hpp"

namespace fawn::tools::transfer {
namespace {

constexpr std::size_t reply_line_bytes_max = std::size_t{64} << 10;

}  // namespace

bool Server::is_url(std::string_view text) {
  return text.find("://") != std::string_view::npos;
}

Result<Server> Server::parse(std::string_view url) {
  const std::string scheme = lower_case(url.substr(0, url.find("://")));
  if (scheme != "memcached" && scheme != "redis") {
    return invalid(scheme == "rediss"
                       ? "a source cannot be read over TLS; reach it through a tunnel"
                       : "a server's address starts with memcached:// or redis://");
  }
  Server server{scheme == "redis" ? Kind::redis : Kind::memcached};
  url.remove_prefix(scheme.size() + 3);
  if (const std::size_t at = url.rfind('@'); at != std::string_view::npos) {
    server.user = url.substr(0, at);
    url.remove_prefix(at + 1);
  }
  if (server.user.find(':') != std::string::npos) {
    return invalid("other users can see a password in the address; give --source-password-file");
  }
  std::string host(url.substr(0, url.find('/')));
  if (url.size() > host.size() + 1) {
    const auto database = parse_count(url.substr(host.size() + 1), 0, INT32_MAX);
    if (!database || server.kind != Kind::redis) {
      return invalid("only the number of a Redis database may follow the port");
    }
    server.database = *database;
  }
  if (host.ends_with(']') || host.find(':') == std::string::npos) {
    host += server.kind == Kind::redis ? ":6379" : ":11211";
  }
  const auto address = parse_peer(host);
  if (!address) {
    return invalid(fmt::format("'{}': {}", host, address.error().message));
  }
  server.address = *address;
  return server;
}

Result<ServerLink> ServerLink::connect(const Server& server) {
  const std::string name =
      fmt::format("{} at {}", server.kind == Server::Kind::redis ? "Redis" : "memcached",
                  server.address.text());
  FAWN_LET_OR_RETURN(endpoints, actors::resolve_now(server.address));
  const timeval timeout{server.timeout.count() / 1000, server.timeout.count() % 1000 * 1000};
  const int on = 1;
  int failure = 0;
  for (actors::Endpoint& endpoint : *endpoints) {
    store::Descriptor socket(::socket(endpoint.storage.ss_family, SOCK_STREAM | SOCK_CLOEXEC, 0));
    ::setsockopt(socket.get(), SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
    ::setsockopt(socket.get(), SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
    ::setsockopt(socket.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    if (::connect(socket.get(), endpoint.get(), endpoint.bytes) == 0) {
      return ServerLink(Input(std::move(socket), name));
    }
    failure = errno == EINPROGRESS ? ETIMEDOUT : errno;
  }
  return store::file_error("reach", name, failure);
}

Result<> ServerLink::send(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t count = ::send(input_.descriptor(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (count < 0 && errno != EINTR) {
      return store::file_error("write to", input_.name(), errno == EAGAIN ? ETIMEDOUT : errno);
    }
    bytes.remove_prefix(std::max<ssize_t>(count, 0));
  }
  return {};
}

Result<std::string_view> ServerLink::read_line() {
  for (std::size_t searched = 0; searched < reply_line_bytes_max;) {
    const auto bytes = input_.peek(searched + 1);
    if (!bytes || bytes->size() == searched) {
      return bytes ? failure("closed the connection") : bytes.error();
    }
    if (const std::size_t end = bytes->find('\n', searched); end != std::string_view::npos) {
      input_.skip(end + 1);
      return trim(bytes->substr(0, end));
    }
    searched = bytes->size();
  }
  return failure("speaks another protocol");
}

Result<bool> ServerLink::read_string(std::uint64_t bytes, std::string& into) {
  const bool fits = bytes <= store::value_bytes_max;
  into.clear();
  while (bytes > 0) {
    const auto part = input_.take(std::min(bytes, reply_line_bytes_max));
    if (!part || part->empty()) {
      return part ? failure("closed the connection") : part.error();
    }
    into += fits ? *part : "";
    bytes -= part->size();
  }
  const auto end = read_line();
  if (!end || !end->empty()) {
    return end ? unexpected(*end) : end.error();
  }
  return fits;
}

Error ServerLink::failure(std::string_view what) const {
  return {ErrorCode::io, fmt::format("{} {}", input_.name(), what)};
}

Error ServerLink::unexpected(std::string_view reply) const {
  constexpr std::size_t shown_bytes_max = 200;
  return failure(fmt::format("answered '{}'", reply.substr(0, shown_bytes_max)));
}

}  // namespace fawn::tools::transfer
