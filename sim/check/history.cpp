#include "sim/check/history.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <istream>
#include <limits>
#include <nlohmann/json.hpp>
#include <stdexcept>

namespace fawn::sim {
namespace {

using Kind = Request::Kind;
using Status = Request::Status;
using nlohmann::json;

constexpr std::array<std::string_view, 11> kind_names{
    "get", "set", "add", "delete", "cas", "incr", "append", "flush", "gat", "touch", "exists"};
constexpr std::array<std::string_view, 7> status_names{
    "ok", "not_found", "exists", "not_stored", "not_numeric", "failed", "unknown"};

bool can_end_as(Kind kind, Status status) {
  switch (status) {
    case Status::not_found:
      return kind != Kind::set && kind != Kind::add && kind != Kind::append && kind != Kind::flush;
    case Status::exists:
      return kind == Kind::cas;
    case Status::not_stored:
      return kind == Kind::add || kind == Kind::append;
    case Status::not_numeric:
      return kind == Kind::incr;
    default:
      return true;
  }
}

/// The fields of one line. A field that is missing or wrong throws std::invalid_argument.
class Fields {
public:
  explicit Fields(const std::string& line) : object_(json::parse(line, nullptr, false)) {
    if (!object_.is_object()) {
      throw std::invalid_argument("expected one JSON object, in UTF-8");
    }
  }

  bool has(const char* name) const { return object_.contains(name) && !object_[name].is_null(); }

  std::string text(const char* name) const {
    if (!has(name) || !object_[name].is_string()) {
      throw std::invalid_argument(fmt::format("\"{}\" must be a string", name));
    }
    return object_[name];
  }

  bool flag(const char* name) const {
    if (has(name) && !object_[name].is_boolean()) {
      throw std::invalid_argument(fmt::format("\"{}\" must be true or false", name));
    }
    return has(name) && object_[name].get<bool>();
  }

  template <class Number = std::uint64_t>
  Number number(const char* name) const {
    constexpr std::uint64_t most = std::numeric_limits<Number>::max();
    if (!has(name) || !object_[name].is_number_unsigned() ||
        object_[name].get<std::uint64_t>() > most) {
      throw std::invalid_argument(
          fmt::format("\"{}\" must be a whole number from 0 to {}", name, most));
    }
    return object_[name];
  }

  template <class Enum, class Names>
  Enum choice(const char* name, const Names& names) const {
    if (const auto* found = std::ranges::find(names, text(name)); found != names.end()) {
      return Enum(found - names.begin());
    }
    throw std::invalid_argument(fmt::format("\"{}\" is {}, but must be one of {}", name,
                                            json_string(text(name)), fmt::join(names, ", ")));
  }

private:
  json object_;
};

Request parse(const Fields& fields) {
  Request request;
  request.kind = fields.choice<Kind>("op", kind_names);
  request.status = fields.choice<Status>("status", status_names);
  if (!can_end_as(request.kind, request.status)) {
    throw std::invalid_argument(
        fmt::format("{} cannot end as {}", name_of(request.kind), name_of(request.status)));
  }
  request.key = fields.text("key");
  request.client = fields.has("client") ? fields.number<std::uint32_t>("client") : 0;
  request.start_ns = fields.number<std::int64_t>("start_ns");
  const bool open = request.status == Status::unknown && !fields.has("end_ns");
  request.end_ns = open ? request.start_ns : fields.number<std::int64_t>("end_ns");
  if (request.end_ns < request.start_ns) {
    throw std::invalid_argument(R"("end_ns" is before "start_ns")");
  }
  if (request.sends_value() || request.returns_value()) {
    request.value = fields.text("value");
  }
  request.delta = request.kind == Kind::incr ? fields.number("delta") : 0;
  request.cas = request.kind == Kind::cas ? fields.number("cas") : 0;
  request.token = fields.has("token") ? fields.number("token") : 0;
  if (request.sets_lifetime() && fields.has("lifetime_ns")) {
    request.lifetime = std::chrono::nanoseconds(fields.number<std::int64_t>("lifetime_ns"));
  }
  request.redis = fields.flag("redis");
  if (request.returns_old() && (request.kind == Kind::erase || fields.has("old"))) {
    request.old = fields.text("old");
  }
  return request;
}

/// Keeps both ends, because appends differ at the end.
std::string abridged(const std::string& value) {
  constexpr std::size_t end_bytes = 40;
  if (value.size() <= 2 * end_bytes) {
    return json_string(value);
  }
  return fmt::format("{}..{} ({} bytes)", json_string(value.substr(0, end_bytes)),
                     json_string(value.substr(value.size() - end_bytes)), value.size());
}

}  // namespace

std::string_view name_of(Kind kind) {
  return kind_names.at(static_cast<std::size_t>(kind));
}

std::string_view name_of(Status status) {
  return status_names.at(static_cast<std::size_t>(status));
}

std::string json_string(std::string_view text) {
  return json(text).dump(-1, ' ', false, json::error_handler_t::replace);
}

Result<History> read_history(std::istream& in) {
  History history;
  std::string line;
  for (std::size_t number = 1; std::getline(in, line); ++number) {
    if (line.find_first_not_of(" \t\r") == std::string::npos) {
      continue;
    }
    try {
      history.push_back(parse(Fields(line)));
    } catch (const std::invalid_argument& problem) {
      return Error{ErrorCode::invalid_argument, fmt::format("line {}: {}", number, problem.what())};
    }
  }
  if (in.bad()) {
    return Error{ErrorCode::io, "cannot be read"};
  }
  return history;
}

std::string json_line(const Request& request) {
  std::string line = fmt::format(R"({{"client":{},"op":"{}","key":{})", request.client,
                                 name_of(request.kind), json_string(request.key));
  if (request.sends_value() || request.returns_value()) {
    line += ",\"value\":" + json_string(request.value);
  }
  if (request.kind == Kind::incr) {
    line += fmt::format(",\"delta\":{}", request.delta);
  }
  if (request.kind == Kind::cas) {
    line += fmt::format(",\"cas\":{}", request.cas);
  }
  if (request.token != 0) {
    line += fmt::format(",\"token\":{}", request.token);
  }
  if (request.lifetime.count() != 0) {
    line += fmt::format(",\"lifetime_ns\":{}", request.lifetime.count());
  }
  if (request.redis) {
    line += R"(,"redis":true)";
  }
  if (request.returns_old() && request.old) {
    line += ",\"old\":" + json_string(*request.old);
  }
  return line + fmt::format(R"(,"status":"{}","start_ns":{},"end_ns":{}}})",
                            name_of(request.status), request.start_ns, request.end_ns);
}

std::string describe_question(const Request& request) {
  std::string text = fmt::format("{} {}", name_of(request.kind), abridged(request.key));
  if (request.sends_value()) {
    text += " " + abridged(request.value);
  }
  if (request.kind == Kind::incr) {
    text += fmt::format(" by {}", request.delta);
  }
  if (request.kind == Kind::cas) {
    text += fmt::format(" if token {}", request.cas);
  }
  if (request.lifetime.count() != 0) {
    text += fmt::format(" for {:g} s", std::chrono::duration<double>(request.lifetime).count());
  }
  return request.creates() ? text + " or create" : text;
}

std::string describe(const Request& request) {
  std::string text = describe_question(request) + " -> ";
  text += request.returns_value() ? abridged(request.value) : name_of(request.status).data();
  if (request.returns_old()) {
    text += ", was " + (request.old ? abridged(*request.old) : "absent");
  }
  text += request.cause.empty() ? "" : " (" + request.cause + ")";
  return request.token == 0 ? text : fmt::format("{}, token {}", text, request.token);
}

}  // namespace fawn::sim
