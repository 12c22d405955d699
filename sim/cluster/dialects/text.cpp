// memcached's two protocols of lines: the classic commands and the meta commands.

#include <fmt/format.h>

#include <span>

#include "actors/item/number.hpp"
#include "sim/cluster/dialects/dialect.hpp"

namespace fawn::sim {
namespace {

using Kind = Request::Kind;
using Status = Request::Status;
using LineStart = std::pair<std::string_view, Status>;

constexpr LineStart error_lines[] = {{"CLIENT_ERROR cannot increment", Status::not_numeric},
                                     {"SERVER_ERROR outcome unknown", Status::unknown},
                                     {"SERVER_ERROR", Status::failed}};
constexpr LineStart meta_lines[] = {{"VA ", Status::ok},       {"HD", Status::ok},
                                    {"OK", Status::ok},        {"EN", Status::not_found},
                                    {"NF", Status::not_found}, {"NS", Status::not_stored},
                                    {"EX", Status::exists}};
constexpr LineStart text_lines[] = {{"STORED", Status::ok},
                                    {"DELETED", Status::ok},
                                    {"TOUCHED", Status::ok},
                                    {"OK", Status::ok},
                                    {"END", Status::not_found},
                                    {"NOT_FOUND", Status::not_found},
                                    {"NOT_STORED", Status::not_stored},
                                    {"EXISTS", Status::exists}};

/// False if the line starts in none of these ways, and is no error either.
bool read_status(std::string_view line, std::span<const LineStart> starts, Request& request) {
  for (const auto table : {starts, std::span<const LineStart>(error_lines)}) {
    for (const auto& [start, status] : table) {
      if (line.starts_with(start)) {
        request.status = status;
        request.cause = request.decided() ? "" : line;
        return true;
      }
    }
  }
  return false;
}

std::uint64_t number_after(std::string_view line, std::string_view mark) {
  const std::size_t at = line.find(mark);
  return at == std::string_view::npos
             ? 0
             : actors::parse_number<std::uint64_t>(line.substr(at + mark.size())).value_or(0);
}

std::string encode_meta(const Request& request) {
  const auto seconds = request.lifetime / std::chrono::seconds(1);
  const auto store = [&](const std::string& mode) {
    return fmt::format("ms {} {} c T{} {}\r\n{}\r\n", request.key, request.value.size(), seconds,
                       mode, request.value);
  };
  switch (request.kind) {
    case Kind::get:
      return fmt::format("mg {} v c\r\n", request.key);
    case Kind::gat:
      return fmt::format("mg {} v c T{}\r\n", request.key, seconds);
    case Kind::touch:
      return fmt::format("mg {} T{}\r\n", request.key, seconds);
    case Kind::probe:
      return fmt::format("mg {}\r\n", request.key);
    case Kind::set:
      return store("MS");
    case Kind::add:
      return store("ME");
    case Kind::append:
      return store("MA");
    case Kind::cas:
      return store(fmt::format("C{}", request.cas));
    case Kind::erase:
      return fmt::format("md {}\r\n", request.key);
    case Kind::incr:
      return fmt::format("ma {} v c D{}\r\n", request.key, request.delta);
    case Kind::flush:
      break;
  }
  return "flush_all\r\n";
}

Parsed decode_meta(std::string_view input, Request& request) {
  const std::string_view line = input.substr(0, input.find("\r\n"));
  const bool has_value = line.starts_with("VA ");
  const std::size_t value_bytes = has_value ? number_after(line, " ") : 0;
  const std::size_t reply_bytes = line.size() + 2 + (has_value ? value_bytes + 2 : 0);
  if (input.size() < reply_bytes) {
    return 0;
  }
  if (!read_status(line, meta_lines, request)) {
    return std::nullopt;
  }
  if (has_value) {
    request.value = input.substr(line.size() + 2, value_bytes);
  }
  request.token = request.status == Status::ok ? number_after(line, " c") : 0;
  return reply_bytes;
}

std::string encode_text(const Request& request) {
  const auto seconds = request.lifetime / std::chrono::seconds(1);
  if (request.sends_value()) {
    return fmt::format("{} {} 0 {} {}{}\r\n{}\r\n", name_of(request.kind), request.key, seconds,
                       request.value.size(),
                       request.kind == Kind::cas ? fmt::format(" {}", request.cas) : "",
                       request.value);
  }
  switch (request.kind) {
    case Kind::get:
      return fmt::format("gets {}\r\n", request.key);
    case Kind::gat:
      return fmt::format("gats {} {}\r\n", seconds, request.key);
    case Kind::touch:
      return fmt::format("touch {} {}\r\n", request.key, seconds);
    case Kind::erase:
      return fmt::format("delete {}\r\n", request.key);
    case Kind::incr:
      return fmt::format("incr {} {}\r\n", request.key, request.delta);
    default:
      return "flush_all\r\n";
  }
}

Parsed decode_text(std::string_view input, Request& request) {
  constexpr std::string_view ending = "\r\nEND\r\n";
  const std::string_view line = input.substr(0, input.find("\r\n"));
  if (line.size() == input.size()) {
    return 0;
  }
  if (const std::string start = "VALUE " + request.key + " 0 "; line.starts_with(start)) {
    const std::size_t value_bytes = number_after(line, start);
    const std::string_view rest = input.substr(line.size() + 2);
    if (rest.size() < value_bytes + ending.size()) {
      return 0;
    }
    request.status = Status::ok;
    request.value = rest.substr(0, value_bytes);
    request.token = number_after(line.substr(start.size()), " ");
    return rest.substr(value_bytes) == ending ? Parsed(input.size()) : std::nullopt;
  }
  if (request.kind == Kind::incr && actors::parse_number<std::uint64_t>(line)) {
    request.status = Status::ok;
    request.value = line;
  } else if (!read_status(line, text_lines, request)) {
    return std::nullopt;
  }
  return line.size() + 2;
}

}  // namespace

const Dialect text_dialect{suits_classic_memcached, encode_text, decode_text};
const Dialect meta_dialect{suits_memcached, encode_meta, decode_meta};

}  // namespace fawn::sim
