#include "tools/bench/load/dialect.hpp"

#include <fmt/core.h>

#include <deque>
#include <optional>
#include <utility>

#include "actors/item/number.hpp"

namespace fawn::tools::load {
namespace {

using Kind = Query::Kind;

constexpr std::string_view line_end = "\r\n";
constexpr std::size_t line_bytes_max = 4096;

/// A protocol whose replies come in order, as lines that may each announce a block of bytes.
class LineDialect : public Dialect {
public:
  Result<std::size_t> read(std::string_view input, Replies& replies,
                           std::string& /*output*/) final {
    for (std::size_t used = 0;;) {
      const std::string_view rest = input.substr(used);
      const std::size_t end = rest.find('\n');
      if (end == std::string_view::npos) {
        return rest.size() > line_bytes_max ? Result<std::size_t>(unexpected(rest)) : used;
      }
      const std::string_view line = rest.substr(0, end == 0 ? 0 : end - 1);
      const auto size = block_bytes(line);
      const std::size_t whole = end + 1 + (size ? *size + line_end.size() : 0);
      if (rest.size() < whole) {
        return used;
      }
      const auto block = size ? std::optional(rest.substr(end + 1, *size)) : std::nullopt;
      if (std::exchange(logging_in_, false)) {
        if (line != "STORED" && line != "+OK") {
          return Error{ErrorCode::invalid_argument,
                       fmt::format("the password was refused: '{}'", line.substr(0, 80))};
        }
      } else if (line.starts_with("-NOAUTH") || line == "CLIENT_ERROR unauthenticated") {
        return Error{ErrorCode::invalid_argument, "it needs a password; give --password-file"};
      } else if (sent_.empty() || !take(line, block, replies)) {
        return unexpected(line);
      }
      used += whole;
    }
  }

protected:
  struct Sent {
    Query* query;
    bool writes;
  };

  virtual std::optional<std::uint32_t> block_bytes(std::string_view line) const = 0;
  /// False if the oldest query cannot be answered so.
  virtual bool take(std::string_view line, std::optional<std::string_view> block,
                    Replies& replies) = 0;

  bool finish(Replies& replies, std::string_view error = {}) {
    replies.on_done(*sent_.front().query, error);
    sent_.pop_front();
    next_key_ = 0;
    return true;
  }

  std::deque<Sent> sent_;
  std::size_t next_key_ = 0;  ///< Of the oldest query.
  bool logging_in_ = false;

private:
  static Error unexpected(std::string_view line) {
    return {ErrorCode::foreign,
            fmt::format("unexpected reply '{}'; check --protocol", line.substr(0, 80))};
  }
};

class Memcached final : public LineDialect {
public:
  /// A server with no password would store this one, so it is given an expiry in the past.
  void log_in(std::string_view password, std::string& output) override {
    logging_in_ = true;
    const std::string credentials = fmt::format("default {}", password);
    output +=
        fmt::format("set fawn-bench-login 0 -1 {}\r\n{}\r\n", credentials.size(), credentials);
  }

  void get(Query& query, std::string& output) override {
    sent_.push_back({&query, false});
    output += query.kind == Kind::swap ? "gets" : "get";
    for (const BenchKey& key : query.keys) {
      output.push_back(' ');
      output.append(query.prefix).append(key.view());
    }
    output += line_end;
  }

  void set(Query& query, std::string_view value, std::string& output) override {
    sent_.push_back({&query, true});
    output += query.kind == Kind::erase  ? "delete "
              : query.kind == Kind::add  ? "add "
              : query.kind == Kind::swap ? "cas "
                                         : "set ";
    output.append(query.prefix).append(query.keys.front().view());
    if (query.kind != Kind::erase) {
      output.append(" 0 ").append(std::to_string(query.lifetime_seconds));
      output.append(" ").append(std::to_string(value.size()));
      if (query.kind == Kind::swap) {
        output.append(" ").append(std::to_string(query.version));
      }
      output.append(line_end).append(value);
    }
    output += line_end;
  }

private:
  static constexpr std::string_view item = "VALUE ";

  /// An item's line has its key, flags and length, and after `gets` its version.
  std::optional<std::uint32_t> block_bytes(std::string_view line) const override {
    if (!line.starts_with(item)) {
      return std::nullopt;
    }
    if (!sent_.empty() && sent_.front().query->kind == Kind::swap) {
      line = line.substr(0, line.rfind(' '));
    }
    return actors::parse_number<std::uint32_t>(line.substr(line.rfind(' ') + 1));
  }

  static bool ends_write(Kind kind, std::string_view line) {
    switch (kind) {
      case Kind::erase:
        return line == "DELETED" || line == "NOT_FOUND";
      case Kind::add:
        return line == "STORED" || line == "NOT_STORED";
      case Kind::swap:
        return line == "STORED" || line == "EXISTS" || line == "NOT_FOUND";
      default:
        return line == "STORED";
    }
  }

  bool take(std::string_view line, std::optional<std::string_view> block,
            Replies& replies) override {
    Query& query = *sent_.front().query;
    if (!block) {
      if (sent_.front().writes ? ends_write(query.kind, line) : line == "END") {
        return finish(replies);
      }
      return (line.starts_with("SERVER_ERROR") || line.starts_with("CLIENT_ERROR")) &&
             finish(replies, line);
    }
    // Keys that are missing are left out; the rest come in the order in which they were asked for.
    const std::string_view key =
        line.substr(item.size(), line.find(' ', item.size()) - item.size());
    if (query.kind == Kind::swap) {
      query.version = actors::parse_number<std::uint64_t>(line.substr(line.rfind(' '))).value_or(0);
    }
    while (next_key_ < query.keys.size() && key.starts_with(query.prefix)) {
      if (query.keys[next_key_++].view() == key.substr(query.prefix.size())) {
        replies.on_value(query, key, *block);
        return true;
      }
    }
    return false;
  }
};

class Resp final : public LineDialect {
public:
  void log_in(std::string_view password, std::string& output) override {
    logging_in_ = true;
    output += "*2\r\n";
    append_bulk("AUTH", output);
    append_bulk(password, output);
  }

  void get(Query& query, std::string& output) override {
    sent_.push_back({&query, false});
    output.append("*").append(std::to_string(query.keys.size() + 1)).append(line_end);
    append_bulk(query.keys.size() == 1 ? "GET" : "MGET", output);
    for (const BenchKey& key : query.keys) {
      append_bulk(key.view(), output, query.prefix);
    }
  }

  /// The servers share no command that swaps, so that one only asks for the key to be there.
  void set(Query& query, std::string_view value, std::string& output) override {
    sent_.push_back({&query, true});
    const bool erases = query.kind == Kind::erase;
    const bool has_condition = query.kind == Kind::add || query.kind == Kind::swap;
    const bool expires = query.lifetime_seconds != 0;
    const int words = erases ? 2 : 3 + (has_condition ? 1 : 0) + (expires ? 2 : 0);
    output.append("*").append(std::to_string(words)).append(line_end);
    append_bulk(erases ? "DEL" : "SET", output);
    append_bulk(query.keys.front().view(), output, query.prefix);
    if (erases) {
      return;
    }
    append_bulk(value, output);
    if (has_condition) {
      append_bulk(query.kind == Kind::add ? "NX" : "XX", output);
    }
    if (expires) {
      append_bulk("EX", output);
      append_bulk(std::to_string(query.lifetime_seconds), output);
    }
  }

private:
  static void append_bulk(std::string_view bytes, std::string& output,
                          std::string_view prefix = {}) {
    output.append("$").append(std::to_string(prefix.size() + bytes.size())).append(line_end);
    output.append(prefix).append(bytes).append(line_end);
  }

  static bool ends_write(Kind kind, std::string_view line) {
    return kind == Kind::erase
               ? line == ":0" || line == ":1"
               : line == "+OK" || (line == "$-1" && (kind == Kind::add || kind == Kind::swap));
  }

  std::optional<std::uint32_t> block_bytes(std::string_view line) const override {
    return line.starts_with('$') ? actors::parse_number<std::uint32_t>(line.substr(1))
                                 : std::nullopt;
  }

  bool take(std::string_view line, std::optional<std::string_view> block,
            Replies& replies) override {
    Query& query = *sent_.front().query;
    if (line.starts_with('-')) {
      return finish(replies, line);
    }
    if (sent_.front().writes) {
      return ends_write(query.kind, line) && finish(replies);
    }
    if (line.starts_with('*')) {
      return actors::parse_number<std::size_t>(line.substr(1)) == query.keys.size();
    }
    if (block) {
      replies.on_value(query, query.keys[next_key_].view(), *block);
    } else if (line != "$-1") {
      return false;
    }
    return ++next_key_ < query.keys.size() || finish(replies);
  }
};

}  // namespace

Protocol memcached_protocol() {
  return {"memcached", "127.0.0.1:11211", [] { return std::make_unique<Memcached>(); }, true, true,
          true};
}

Protocol resp_protocol() {
  return {"resp", "127.0.0.1:6379", [] { return std::make_unique<Resp>(); }, true, true, true};
}

}  // namespace fawn::tools::load
