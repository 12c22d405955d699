#include <array>
#include <thread>

#include "actors/net/resolver.hpp"
#include "store/check.hpp"
#include "tools/commands/transfer/server.hpp"

namespace fawn::tools {

// These two read no reply, and their own files would bring the rest of the command along.

Result<actors::Address> parse_peer(std::string_view text) {
  return actors::Address::parse(text);
}

std::string escape_bytes(std::string_view bytes) {
  return std::string(bytes);
}

namespace transfer {
namespace {

/// A server on loopback that says what it is given, whatever it is asked.
class Parrot {
public:
  Parrot() {
    actors::Endpoint endpoint = actors::resolve_now(address)->front();
    const bool listening = ::bind(socket_.get(), endpoint.get(), endpoint.bytes) == 0 &&
                           ::listen(socket_.get(), 1) == 0 &&
                           ::getsockname(socket_.get(), endpoint.get(), &endpoint.bytes) == 0;
    FAWN_CHECK(listening);
    address.port = endpoint.port();
  }

  void serve(std::string_view replies) const {
    const store::Descriptor client(::accept(socket_.get(), nullptr, nullptr));
    ::send(client.get(), replies.data(), replies.size(), MSG_NOSIGNAL);
    ::shutdown(client.get(), SHUT_WR);
    for (std::array<char, 4096> ignored{};
         ::recv(client.get(), ignored.data(), ignored.size(), 0) > 0;) {
    }
  }

  actors::Address address{"127.0.0.1", 0};

private:
  store::Descriptor socket_{::socket(AF_INET, SOCK_STREAM, 0)};
};

void check_import(Server::Kind kind, const std::string& replies) {
  static const Parrot parrot;
  const std::jthread serving([&replies] { parrot.serve(replies); });
  // Too short for the importer to sleep while a crawler is busy.
  const Server server{kind, parrot.address, "", "", 0, std::chrono::milliseconds(99)};
  const auto source = kind == Server::Kind::redis ? read_redis(server) : read_memcached(server);
  std::size_t bytes = 0;
  for (Item item; source;) {
    const auto more = (*source)->next(item);
    if (!more || !*more) {
      break;
    }
    bytes += 1 + item.key.size() + item.value.size();
    FAWN_CHECK(bytes < replies.size());
  }
}

}  // namespace
}  // namespace transfer
}  // namespace fawn::tools

/// The first byte picks how much of a sound conversation goes before the rest.
extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  using Kind = fawn::tools::transfer::Server::Kind;
  constexpr std::array<std::pair<Kind, const char*>, 6> openings{
      {{Kind::memcached, ""},
       {Kind::memcached, "MN\r\n"},
       {Kind::memcached, "MN\r\nkey=a\r\nkey=b\r\nEND\r\n"},
       {Kind::redis, ""},
       {Kind::redis, "+\r\n*2\r\n"},
       {Kind::redis, "+\r\n*2\r\n+7\r\n*2\r\n+a\r\n+b\r\n"}}};
  if (size > 0) {
    const auto& opening = openings[static_cast<unsigned char>(data[0]) % openings.size()];
    fawn::tools::transfer::check_import(opening.first,
                                        opening.second + std::string(data + 1, size - 1));
  }
  return 0;
}
