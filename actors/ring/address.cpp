#include "actors/ring/address.hpp"

#include <arpa/inet.h>
#include <fmt/core.h>

#include <algorithm>
#include <cctype>
#include <charconv>

namespace fawn::actors {
namespace {

constexpr std::size_t host_bytes_max = 253;

Error malformed(const char* why) {
  return {ErrorCode::invalid_argument, why};
}

bool is_ipv6(std::string_view host) {
  in6_addr parsed{};
  return inet_pton(AF_INET6, std::string(host.substr(0, host.find('%'))).c_str(), &parsed) == 1;
}

/// The C library would read 10.1 or 010.0.0.1 as some other address than was meant.
bool is_name_or_ipv4(const std::string& host) {
  if (host.find_first_not_of("0123456789.") == std::string::npos) {
    in_addr parsed{};
    return inet_pton(AF_INET, host.c_str(), &parsed) == 1;
  }
  return std::all_of(host.begin(), host.end(), [](unsigned char letter) {
    return std::isalnum(letter) != 0 || letter == '.' || letter == '-' || letter == '_';
  });
}

}  // namespace

Result<Address> Address::parse(std::string_view text) {
  const std::size_t colon = text.rfind(':');
  if (colon == std::string_view::npos || colon == 0 || text.ends_with(']')) {
    return malformed("expected HOST:PORT, or [IPV6]:PORT");
  }
  Address address{std::string(text.substr(0, colon))};
  if (address.host.starts_with('[') && address.host.ends_with(']')) {
    address.host = address.host.substr(1, address.host.size() - 2);
    if (!is_ipv6(address.host)) {
      return malformed("expected an IPv6 address between the brackets");
    }
  } else if (is_ipv6(address.host) || is_ipv6(text)) {
    return malformed("an IPv6 address needs brackets and a port, as in [::1]:7400");
  } else if (!is_name_or_ipv4(address.host)) {
    return malformed("expected a host name or an IP address before the port");
  }
  if (address.host.size() > host_bytes_max) {
    return malformed("a host name has at most 253 characters");
  }
  const auto [rest, error] = std::from_chars(text.begin() + colon + 1, text.end(), address.port);
  if (error != std::errc() || rest != text.end()) {
    return malformed("expected a port from 0 to 65535 after the colon");
  }
  return address;
}

std::string Address::text() const {
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, port)
                                             : fmt::format("[{}]:{}", host, port);
}

}  // namespace fawn::actors
