#include "actors/net/tls/plain_refusal.hpp"

#include <fmt/core.h>

#include "actors/net/frame.hpp"

namespace fawn::actors {
namespace {

constexpr std::string_view needs_tls = "this port needs TLS";

std::string native_refusal() {
  const Error error{ErrorCode::foreign, fmt::format("{}; give --tls-dir", needs_tls)};
  const Frame frame{NodeId::none, NodeId::none, goodbye_packet(error)};
  const auto header = frame_header(frame);
  return std::string(preamble).append(header.data(), header.size()).append(frame.packet.bytes());
}

/// memcached's response header, with the status "authentication error".
std::string binary_refusal(std::string_view request) {
  std::string header(24, '\0');
  header[0] = '\x81';
  header[1] = request.size() > 1 ? request[1] : '\0';
  header[7] = 0x20;
  header[11] = static_cast<char>(needs_tls.size());
  return header.append(needs_tls);
}

}  // namespace

std::string plain_refusal(std::string_view first_bytes) {
  if (first_bytes.starts_with(preamble.front())) {
    return native_refusal();
  }
  if (first_bytes.starts_with('\x80')) {
    return binary_refusal(first_bytes);
  }
  if (first_bytes.starts_with('*')) {
    return fmt::format("-ERR {}\r\n", needs_tls);
  }
  if (first_bytes.substr(0, first_bytes.find('\n')).find(" HTTP/1.") != std::string_view::npos) {
    return fmt::format("HTTP/1.1 400 Bad Request\r\nContent-Length: {}\r\n\r\n{}\n",
                       needs_tls.size() + 1, needs_tls);
  }
  return fmt::format("SERVER_ERROR {}\r\n", needs_tls);
}

}  // namespace fawn::actors
