// memcached's binary protocol.

#include "sim/cluster/dialects/dialect.hpp"

namespace fawn::sim {
namespace {

using Kind = Request::Kind;
using Status = Request::Status;

constexpr std::size_t packet_header_bytes = 24;

std::string big_endian(std::uint64_t number, std::size_t bytes) {
  std::string text(bytes, '\0');
  for (; bytes > 0; number >>= 8) {
    text[--bytes] = static_cast<char>(number);
  }
  return text;
}

std::uint64_t from_big_endian(std::string_view bytes) {
  std::uint64_t number = 0;
  for (const char byte : bytes) {
    number = number << 8 | static_cast<std::uint8_t>(byte);
  }
  return number;
}

std::pair<char, std::string> opcode_and_extras(const Request& request) {
  const std::string expiry = big_endian(request.lifetime / std::chrono::seconds(1), 4);
  const std::string flags = big_endian(0, 4);
  switch (request.kind) {
    case Kind::get:
      return {0x00, ""};
    case Kind::set:
    case Kind::cas:
      return {0x01, flags + expiry};
    case Kind::add:
      return {0x02, flags + expiry};
    case Kind::erase:
      return {0x04, ""};
    case Kind::incr:  // An expiry of all ones leaves an absent counter absent.
      return {0x05, big_endian(request.delta, 8) + big_endian(0, 8) + big_endian(0xffffffff, 4)};
    case Kind::append:
      return {0x0e, ""};
    case Kind::touch:
      return {0x1c, expiry};
    case Kind::gat:
      return {0x1d, expiry};
    default:
      return {0x08, ""};
  }
}

std::string encode_binary(const Request& request) {
  const auto [opcode, extras] = opcode_and_extras(request);
  const std::string body = extras + request.key + (request.sends_value() ? request.value : "");
  return std::string{'\x80', opcode} + big_endian(request.key.size(), 2) +
         big_endian(extras.size(), 1) + big_endian(0, 3) + big_endian(body.size(), 4) +
         big_endian(request.client, 4) + big_endian(request.cas, 8) + body;
}

std::optional<Status> binary_status(std::uint64_t code, Kind kind) {
  switch (code) {
    case 0x00:
      return Status::ok;
    case 0x01:
      return Status::not_found;
    case 0x02:
      return kind == Kind::add ? Status::not_stored : Status::exists;
    case 0x05:
      return Status::not_stored;
    case 0x06:
      return Status::not_numeric;
    case 0x03:  // Too large.
    case 0x82:  // Out of memory.
    case 0x86:  // A temporary failure.
      return Status::failed;
    case 0x84:  // An internal error.
      return Status::unknown;
    default:
      return std::nullopt;
  }
}

Parsed decode_binary(std::string_view input, Request& request) {
  const auto field = [input](std::size_t offset, std::size_t bytes) {
    return from_big_endian(input.substr(offset, bytes));
  };
  if (input.size() < packet_header_bytes || input.size() < packet_header_bytes + field(8, 4)) {
    return 0;
  }
  const std::string_view body = input.substr(packet_header_bytes, field(8, 4));
  const std::size_t before_value = field(2, 2) + field(4, 1);
  const auto status = binary_status(field(6, 2), request.kind);
  if (input[0] != '\x81' || input[1] != opcode_and_extras(request).first ||
      field(12, 4) != request.client || before_value > body.size() || !status) {
    return std::nullopt;
  }
  const std::string_view value = body.substr(before_value);
  request.status = *status;
  request.token = status == Status::ok ? field(16, 8) : 0;
  request.cause = request.decided() ? "" : value;
  if (request.returns_value()) {
    request.value =
        request.kind == Kind::incr ? std::to_string(from_big_endian(value)) : std::string(value);
  }
  return packet_header_bytes + body.size();
}

}  // namespace

const Dialect binary_dialect{suits_classic_memcached, encode_binary, decode_binary};

}  // namespace fawn::sim
