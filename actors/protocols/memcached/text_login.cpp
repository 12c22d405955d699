#include "actors/protocols/memcached/codecs.hpp"

#include "actors/item/number.hpp"

namespace fawn::actors::memcached {
namespace {

constexpr std::string_view unauthenticated = "CLIENT_ERROR unauthenticated\r\n";

std::optional<std::uint64_t> announced_bytes(const Line& line) {
  if (line[0] == "ms") {
    return parse_number<std::uint64_t>(line[2]);
  }
  return storage_kind(line[0]) ? parse_number<std::uint64_t>(line[4]) : std::nullopt;
}

std::string_view judge_credentials(std::string_view credentials, Login& login) {
  const std::size_t space = credentials.find(' ');
  if (space == std::string_view::npos) {
    login.note_refusal();
    return "CLIENT_ERROR bad authentication token format\r\n";
  }
  return login.offer(credentials.substr(space + 1)) ? "STORED\r\n"
                                                    : "CLIENT_ERROR authentication failure\r\n";
}

}  // namespace

Decoded decode_login(std::string_view input, Login& login, Context& context, Pipeline& pipeline) {
  const auto refuse = [&](const Decoded& decoded) {
    login.note_refusal();
    pipeline.push_reply(unauthenticated);
    return decoded;
  };
  const std::size_t end = input.substr(0, Login::request_bytes_max).find('\n');
  if (end == std::string_view::npos) {
    return input.size() < Login::request_bytes_max ? Decoded{.wanted = input.size() + 1}
                                                   : refuse({.closes = true});
  }
  const Line line(input, input.substr(0, end - (end != 0 && input[end - 1] == '\r' ? 1 : 0)),
                  end + 1);
  if (line[0] == "quit") {
    return {.closes = true};
  }
  const auto size = announced_bytes(line);
  if (!size) {
    return refuse(line.taken());
  }
  if (*size > Login::request_bytes_max) {
    return refuse({.closes = true});
  }
  if (line[0] != "set") {
    return refuse(line.taken_with_value(*size));
  }
  const Line::Value value = line.value(*size, context);
  if (value.bytes || !value.error.empty()) {
    pipeline.push_reply(value.bytes ? judge_credentials(*value.bytes, login) : value.error);
  }
  return value.decoded;
}

}  // namespace fawn::actors::memcached
