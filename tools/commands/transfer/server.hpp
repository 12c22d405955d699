#pragma once

#include <memory>

#include "actors/net/network.hpp"
#include "tools/cli/input.hpp"
#include "tools/commands/transfer/items.hpp"

namespace fawn::tools::transfer {

/// A running memcached or Redis, as in `redis://USER@HOST:PORT/DATABASE`.
struct Server {
  enum class Kind { memcached, redis };

  static bool is_url(std::string_view text);
  static Result<Server> parse(std::string_view url);

  Kind kind = Kind::memcached;
  actors::Address address;
  std::string user;
  std::string password;
  std::uint64_t database = 0;
  std::chrono::milliseconds timeout{};  ///< For one answer.
};

/// A blocking connection to a server whose replies are lines and counted strings.
class ServerLink {
public:
  static Result<ServerLink> connect(const Server& server);

  Result<> send(std::string_view bytes);
  /// Without its end. The view is valid until the next read.
  Result<std::string_view> read_line();
  /// A string and the line end after it. False if it is longer than any value may be.
  Result<bool> read_string(std::uint64_t bytes, std::string& into);

  Error failure(std::string_view what) const;
  /// A reply that is a refusal, or makes no sense.
  Error unexpected(std::string_view reply) const;

private:
  explicit ServerLink(Input input) : input_(std::move(input)) {}

  Input input_;
};

inline constexpr std::string_view beyond_any_limit = "the value is longer than 64 MiB";

Result<std::unique_ptr<ItemSource>> read_memcached(const Server& server);
Result<std::unique_ptr<ItemSource>> read_redis(const Server& server);

}  // namespace fawn::tools::transfer
