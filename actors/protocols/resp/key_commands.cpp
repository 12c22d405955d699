// The commands that name keys. Each is one operation on each key.

#include <fmt/core.h>

#include <limits>

#include "actors/item/number.hpp"
#include "actors/item/options.hpp"
#include "actors/protocols/resp/command.hpp"

namespace fawn::actors::resp {
namespace {

using Kind = Operation::Kind;

/// How a command gives an expiry.
struct TimeUnit {
  std::int64_t ms = 0;
  bool from_now = false;
  bool operator==(const TimeUnit&) const = default;
};
constexpr TimeUnit in_seconds{1000, true};
constexpr TimeUnit in_milliseconds{1, true};
constexpr TimeUnit at_seconds{1000, false};
constexpr TimeUnit at_milliseconds{1, false};

/// As Operation::expires_ms. Only the EXPIRE family takes a time that is not positive.
Result<std::int64_t> read_expiry(const Invocation& in, std::string_view word, TimeUnit unit,
                                 bool positive) {
  const auto number = parse_integer(word);
  if (!number) {
    return Error{ErrorCode::invalid_argument, std::string(not_an_integer)};
  }
  const std::int64_t now_ms = in.session.context.now_ms();
  std::int64_t ms = 0;
  if ((positive && *number <= 0) || __builtin_mul_overflow(*number, unit.ms, &ms) ||
      __builtin_add_overflow(ms, unit.from_now ? now_ms : 0, &ms)) {
    return Error{ErrorCode::invalid_argument,
                 fmt::format("invalid expire time in '{}' command", in.command.name)};
  }
  // A time that has passed here must have passed at the head too, whatever its clock says.
  return ms <= now_ms ? std::int64_t{1} : ms;
}

std::optional<TimeUnit> unit_named(std::string_view word) {
  if (is(word, "ex") || is(word, "px")) {
    return is(word, "ex") ? in_seconds : in_milliseconds;
  }
  if (is(word, "exat") || is(word, "pxat")) {
    return is(word, "exat") ? at_seconds : at_milliseconds;
  }
  return std::nullopt;
}

/// The options of SET and GETEX. Each may be repeated, but none may contradict another.
struct StringOptions {
  Kind kind = Kind::set;
  bool returns_old = false;
  bool timeless = false;  ///< KEEPTTL of a SET, or PERSIST of a GETEX.
  std::optional<TimeUnit> unit;
  std::string_view time;

  bool read(const Words& words, bool of_set) {
    for (std::size_t i = of_set ? 3 : 2; i < words.size(); ++i) {
      const std::string_view word = words[i];
      const auto named = unit_named(word);
      if (of_set && is(word, "nx") && kind != Kind::replace) {
        kind = Kind::add;
      } else if (of_set && is(word, "xx") && kind != Kind::add) {
        kind = Kind::replace;
      } else if (of_set && is(word, "get")) {
        returns_old = true;
      } else if (is(word, of_set ? "keepttl" : "persist") && !unit) {
        timeless = true;
      } else if (named && (!unit || unit == named) && !timeless && i + 1 < words.size()) {
        unit = named;
        time = words[++i];
      } else {
        return false;
      }
    }
    return true;
  }

  Result<std::int64_t> expiry(const Invocation& in) const {
    return unit ? read_expiry(in, time, *unit, true) : std::int64_t{0};
  }
};

template <Kind kind, Answer answer, std::uint32_t options = 0>
void on_key(const Invocation& in) {
  auto request = in.draft(kind, answer);
  request->operation.options = options;
  in.pipeline.push(std::move(request));
}

template <Kind kind, Answer answer, std::uint32_t options = 0>
void on_key_and_value(const Invocation& in) {
  auto request = in.draft(kind, answer);
  request->operation.value = in.words[in.key + 1];
  request->operation.options = options;
  in.pipeline.push(std::move(request));
}

void store_string(const Invocation& in, std::string_view value, const StringOptions& options) {
  const auto expires_ms = options.expiry(in);
  if (!expires_ms) {
    return in.fail(expires_ms.error().message);
  }
  auto request =
      in.draft(options.kind, options.returns_old ? Answer::old_value : Answer::ok_or_null);
  request->operation.value = value;
  request->operation.expires_ms = *expires_ms;
  request->operation.options =
      (options.returns_old ? option::return_old : 0) | (options.timeless ? option::keep_expiry : 0);
  in.pipeline.push(std::move(request));
}

void set(const Invocation& in) {
  StringOptions options;
  options.read(in.words, true) ? store_string(in, in.words[2], options) : in.fail(syntax_error);
}

template <const TimeUnit& unit>
void set_expiring(const Invocation& in) {
  store_string(in, in.words[3], {.unit = unit, .time = in.words[2]});
}

void get_and_expire(const Invocation& in) {
  StringOptions options;
  if (!options.read(in.words, false)) {
    return in.fail(syntax_error);
  }
  const auto expires_ms = options.expiry(in);
  const bool changes = expires_ms && (options.unit || options.timeless);
  // Redis looks for the key before it looks at the time.
  auto request = in.draft(changes ? Kind::fetch : Kind::get,
                          expires_ms ? Answer::value : Answer::error_if_found);
  if (changes) {
    request->operation.options = option::set_expiry;
    request->operation.expires_ms = *expires_ms;
  } else if (!expires_ms) {
    request->text = expires_ms.error().message;
  }
  in.pipeline.push(std::move(request));
}

template <int sign>
void add_integer(const Invocation& in) {
  const auto amount = parse_integer(in.words.size() > 2 ? in.words[2] : "1");
  if (!amount) {
    return in.fail(not_an_integer);
  }
  if (sign < 0 && *amount == std::numeric_limits<std::int64_t>::min()) {
    return in.fail("decrement would overflow");
  }
  auto request = in.draft(Kind::add_integer, Answer::integer);
  request->operation.delta = static_cast<std::uint64_t>(sign * *amount);
  request->operation.options = option::or_create;
  in.pipeline.push(std::move(request));
}

void get_range(const Invocation& in) {
  if (!parse_integer(in.words[2]) || !parse_integer(in.words[3])) {
    return in.fail(not_an_integer);
  }
  auto request = in.draft(Kind::get, Answer::range);
  request->text.append(in.words[2]).append(" ").append(in.words[3]);
  in.pipeline.push(std::move(request));
}

void set_range(const Invocation& in) {
  const auto offset = parse_integer(in.words[2]);
  if (!offset || *offset < 0) {
    return in.fail(offset ? "offset is out of range" : not_an_integer);
  }
  if (in.words[3].empty()) {
    return on_key<Kind::get, Answer::length>(in);
  }
  auto request = in.draft(Kind::patch, Answer::integer);
  request->operation.delta = *offset;
  request->operation.value = in.words[3];
  in.pipeline.push(std::move(request));
}

Result<std::uint32_t> read_conditions(const Words& words) {
  const auto wrong = [](std::string cause) {
    return Error{ErrorCode::invalid_argument, std::move(cause)};
  };
  std::uint32_t conditions = 0;
  for (std::size_t i = 3; i < words.size(); ++i) {
    const std::uint32_t condition = is(words[i], "nx")   ? option::if_lasting
                                    : is(words[i], "xx") ? option::if_expiring
                                    : is(words[i], "gt") ? option::if_later
                                    : is(words[i], "lt") ? option::if_sooner
                                                         : 0;
    if (condition == 0) {
      return wrong(fmt::format("Unsupported option {}", excerpt(words[i])));
    }
    conditions |= condition;
  }
  if ((conditions & option::if_lasting) != 0 && conditions != option::if_lasting) {
    return wrong("NX and XX, GT or LT options at the same time are not compatible");
  }
  if ((conditions & option::if_later) != 0 && (conditions & option::if_sooner) != 0) {
    return wrong("GT and LT options at the same time are not compatible");
  }
  return conditions;
}

template <const TimeUnit& unit>
void expire(const Invocation& in) {
  const auto conditions = read_conditions(in.words);
  const auto expires_ms =
      conditions ? read_expiry(in, in.words[2], unit, false) : conditions.error();
  if (!expires_ms) {
    return in.fail(expires_ms.error().message);
  }
  auto request = in.draft(Kind::touch, Answer::one_or_zero);
  request->operation.options = *conditions;
  request->operation.expires_ms = *expires_ms;
  in.pipeline.push(std::move(request));
}

}  // namespace

std::span<const Command> key_commands() {
  using enum Command::Effect;
  constexpr auto one = Command::Keys::one;
  constexpr auto all = Command::Keys::all;
  constexpr std::uint32_t appending = option::or_create | option::return_length;
  // They are searched in this order.
  static constexpr Command commands[] = {
      {"get", 2, on_key<Kind::get, Answer::value>, reads, one},
      {"set", -3, set, writes, one},
      {"mget", -2, on_key<Kind::get, Answer::values>, reads, all},
      {"mset", -3, on_key_and_value<Kind::set, Answer::all_ok>, writes, Command::Keys::pairs},
      {"del", -2, on_key<Kind::erase, Answer::count>, writes, all},
      {"unlink", -2, on_key<Kind::erase, Answer::count>, writes, all},
      {"exists", -2, on_key<Kind::get, Answer::count>, reads, all},
      {"touch", -2, on_key<Kind::get, Answer::count>, reads, all},
      {"setnx", 3, on_key_and_value<Kind::add, Answer::one_or_zero>, writes, one},
      {"setex", 4, set_expiring<in_seconds>, writes, one},
      {"psetex", 4, set_expiring<in_milliseconds>, writes, one},
      {"getset", 3, on_key_and_value<Kind::set, Answer::old_value, option::return_old>, writes,
       one},
      {"getdel", 2, on_key<Kind::erase, Answer::old_value, option::return_old>, writes, one},
      {"getex", -2, get_and_expire, writes, one},
      {"incr", 2, add_integer<1>, writes, one},
      {"decr", 2, add_integer<-1>, writes, one},
      {"incrby", 3, add_integer<1>, writes, one},
      {"decrby", 3, add_integer<-1>, writes, one},
      {"incrbyfloat", 3, on_key_and_value<Kind::add_real, Answer::real, option::or_create>, writes,
       one},
      {"append", 3, on_key_and_value<Kind::append, Answer::integer, appending>, writes, one},
      {"strlen", 2, on_key<Kind::get, Answer::length>, reads, one},
      {"getrange", 4, get_range, reads, one},
      {"substr", 4, get_range, reads, one},
      {"setrange", 4, set_range, writes, one},
      {"expire", -3, expire<in_seconds>, writes, one},
      {"pexpire", -3, expire<in_milliseconds>, writes, one},
      {"expireat", -3, expire<at_seconds>, writes, one},
      {"pexpireat", -3, expire<at_milliseconds>, writes, one},
      {"persist", 2, on_key<Kind::touch, Answer::one_or_zero, option::if_expiring>, writes, one},
      {"ttl", 2, on_key<Kind::get, Answer::seconds_left>, reads, one},
      {"pttl", 2, on_key<Kind::get, Answer::milliseconds_left>, reads, one},
      {"expiretime", 2, on_key<Kind::get, Answer::expiry_seconds>, reads, one},
      {"pexpiretime", 2, on_key<Kind::get, Answer::expiry_milliseconds>, reads, one},
      {"type", 2, on_key<Kind::get, Answer::type>, reads, one}};
  return commands;
}

}  // namespace fawn::actors::resp
