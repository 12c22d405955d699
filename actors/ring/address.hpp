#pragma once

#include <cstdint>
#include <string>

#include "fawn/result.hpp"

namespace fawn::actors {

/// A host name, an IPv4 or an IPv6 address, and a port.
struct Address {
  std::string host;
  std::uint16_t port = 0;

  /// Reads `HOST:PORT` or `[IPV6]:PORT`.
  static Result<Address> parse(std::string_view text);
  std::string text() const;
  auto operator<=>(const Address&) const = default;
};

}  // namespace fawn::actors
