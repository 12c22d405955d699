// Copies the strings of one Redis database: SCAN, and then PTTL and GET for each key.

#include <fmt/format.h>

#include <deque>

#include "actors/item/number.hpp"
#include "tools/cli/text.hpp"
#include "tools/commands/transfer/server.hpp"

namespace fawn::tools::transfer {
namespace {

/// Redis holds the replies for this many keys in memory until they are read.
constexpr std::string_view scan_count = "512";

std::string redis_command(std::initializer_list<std::string_view> words) {
  std::string request = fmt::format("*{}\r\n", words.size());
  for (const std::string_view word : words) {
    fmt::format_to(std::back_inserter(request), "${}\r\n{}\r\n", word.size(), word);
  }
  return request;
}

/// One reply of RESP2. The elements of an array follow as replies of their own.
struct RedisReply {
  enum class Kind { text, number, array, nothing, too_long, refusal };
  Kind kind = Kind::text;
  std::string text;
  std::int64_t number = 0;
};

class RedisSource final : public ItemSource {
  using Kind = RedisReply::Kind;

public:
  explicit RedisSource(ServerLink link) : link_(std::move(link)) {}

  Result<> start(const Server& server) {
    FAWN_RETURN_IF_ERROR(server.password.empty() ? Result<>() : log_in(server));
    if (server.database != 0) {
      FAWN_RETURN_IF_ERROR(link_.send(redis_command({"SELECT", std::to_string(server.database)})));
      FAWN_RETURN_IF_ERROR(read(Kind::text));
    }
    FAWN_RETURN_IF_ERROR(survey(server.database));
    return link_.send(redis_command({"SCAN", "0", "COUNT", scan_count}));
  }

  Result<bool> next(Item& item) override {
    while (!asked_.empty() || scanning_) {
      if (asked_.empty()) {
        FAWN_RETURN_IF_ERROR(ask_for_more());
        continue;
      }
      item.key = std::move(asked_.front());
      asked_.pop_front();
      ++extent_.done;
      if (auto found = read_item(item); !found || *found) {
        return found;
      }
    }
    return false;
  }

  Extent extent() const override { return extent_; }

private:
  Result<> log_in(const Server& server) {
    FAWN_RETURN_IF_ERROR(link_.send(server.user.empty()
                                        ? redis_command({"AUTH", server.password})
                                        : redis_command({"AUTH", server.user, server.password})));
    FAWN_LET_OR_RETURN(reply, read());
    if (reply->kind == Kind::refusal) {
      // Its own words may quote the password.
      return link_.failure(reply->text.starts_with("WRONGPASS")
                               ? "refused the user or the password"
                               : "refused the login; has it a password?");
    }
    return {};
  }

  /// Learns how many keys there are, and of those that will not be copied. INFO may be forbidden.
  Result<> survey(std::uint64_t database) {
    FAWN_RETURN_IF_ERROR(link_.send(redis_command({"INFO"})));
    FAWN_LET_OR_RETURN(info, read());
    for (const std::string_view line : split(info->text, '\n')) {
      const std::size_t keys_at = line.find(":keys=");
      if (line.starts_with("cluster_enabled:1")) {
        remarks.note("This is one node of a Redis cluster; import each primary in turn.");
      } else if (line.starts_with("db") && keys_at != std::string_view::npos) {
        const std::string_view number = line.substr(2, keys_at - 2);
        const std::uint64_t keys =
            actors::parse_number<std::uint64_t>(split(line.substr(keys_at + 6), ',')[0])
                .value_or(0);
        if (number == std::to_string(database)) {
          extent_.total = keys;
        } else {
          remarks.note(
              fmt::format("Left out database {0}, with {1}; end the address with /{0} for it.",
                          number, counted(keys, "key")));
        }
      }
    }
    return {};
  }

  /// Reads the reply to a SCAN, and asks for its items and the next SCAN together.
  Result<> ask_for_more() {
    FAWN_RETURN_IF_ERROR(read(Kind::array));
    FAWN_LET_OR_RETURN(cursor, read(Kind::text));
    FAWN_LET_OR_RETURN(keys, read(Kind::array));
    std::string requests;
    for (std::int64_t i = 0; i < keys->number; ++i) {
      FAWN_LET_OR_RETURN(key, read(Kind::text));
      requests.append(redis_command({"GET", key->text})).append(redis_command({"PTTL", key->text}));
      asked_.push_back(std::move(key->text));
    }
    scanning_ = cursor->text != "0";
    requests += scanning_ ? redis_command({"SCAN", cursor->text, "COUNT", scan_count}) : "";
    asked_at_ms_ = unix_ms();
    return link_.send(requests);
  }

  /// False if the key has gone since it was listed, or is skipped.
  Result<bool> read_item(Item& item) {
    constexpr std::int64_t no_expiry = -1;
    FAWN_LET_OR_RETURN(value, read());
    FAWN_LET_OR_RETURN(ttl, read());
    const RedisReply& refused = value->kind == Kind::refusal ? *value : *ttl;
    if (refused.kind == Kind::refusal) {
      if (refused.text.starts_with("WRONGTYPE")) {
        remarks.skip("only strings are copied, not lists, sets, hashes or streams", item.key);
      } else if (refused.text.starts_with("NOPERM")) {
        remarks.skip("Redis does not let this user read the key", item.key);
      } else {
        return link_.unexpected(refused.text);
      }
      return false;
    }
    if (value->kind == Kind::too_long) {
      remarks.skip(std::string(beyond_any_limit), item.key);
    }
    item.value = std::move(value->text);
    item.flags = 0;
    item.expires_ms = ttl->number < 0 ? 0 : asked_at_ms_ + std::min(ttl->number, INT64_MAX / 2);
    return value->kind == Kind::text && ttl->number >= no_expiry;
  }

  Result<RedisReply> read(Kind kind) {
    auto reply = read();
    return !reply || reply->kind == kind ? std::move(reply) : link_.unexpected(reply->text);
  }

  Result<RedisReply> read() {
    FAWN_LET_OR_RETURN(line, link_.read_line());
    if (line->starts_with("-NOAUTH")) {
      return link_.failure("needs a password; give --source-password-file");
    }
    if (line->starts_with('+') || line->starts_with('-')) {
      return RedisReply{line->front() == '+' ? Kind::text : Kind::refusal,
                        std::string(line->substr(1))};
    }
    const auto number =
        line->find_first_of(":*$") == 0 ? actors::parse_integer(line->substr(1)) : std::nullopt;
    if (!number) {
      return link_.unexpected(*line);
    }
    if (line->front() != '$') {
      return RedisReply{line->front() == ':' ? Kind::number : Kind::array, {}, *number};
    }
    RedisReply reply{Kind::nothing};
    if (*number >= 0) {
      FAWN_LET_OR_RETURN(fits, link_.read_string(*number, reply.text));
      reply.kind = *fits ? Kind::text : Kind::too_long;
    }
    return reply;
  }

  ServerLink link_;
  bool scanning_ = true;  ///< The reply to a SCAN follows those for `asked_`.
  std::deque<std::string> asked_;
  std::int64_t asked_at_ms_ = 0;
  Extent extent_;
};

}  // namespace

Result<std::unique_ptr<ItemSource>> read_redis(const Server& server) {
  FAWN_LET_OR_RETURN(link, ServerLink::connect(server));
  auto source = std::make_unique<RedisSource>(*std::move(link));
  FAWN_RETURN_IF_ERROR(source->start(server));
  return {std::move(source)};
}

}  // namespace fawn::tools::transfer
