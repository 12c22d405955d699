#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "actors/protocols/resp/context.hpp"
#include "actors/protocols/resp/reply.hpp"

namespace fawn::actors::resp {

/// What a command says of the outcome of its call; kept in Request::Form::command.
enum class Answer : std::uint8_t {
  value,
  old_value,
  ok_or_null,
  one_or_zero,
  integer,  ///< That the head has worked out.
  real,
  length,
  range,  ///< Request::text holds its two ends, with a space between.
  type,
  error_if_found,  ///< Request::text holds the error.
  seconds_left,
  milliseconds_left,
  expiry_seconds,
  expiry_milliseconds,
  // These are for several keys. Request::Form::opaque is their number at the first, and else 0.
  values,
  count,
  all_ok
};

/// Words the outcomes of one connection's calls, which come in order.
class Answers {
public:
  explicit Answers(Context& context) : context_(context) {}

  void write(const Request& request, std::string& output);

private:
  /// Of the keys of a DEL, an EXISTS or an MSET so far.
  struct Tally {
    std::int64_t done = 0;
    std::optional<Outcome> failure;
  };

  void write_one(const Request& request, std::string& output) const;
  void write_expiry(Answer answer, std::int64_t expires_ms, Writer& writer) const;
  void write_number(const Request& request, std::string& output) const;
  void write_tally(const Request& request, std::string& output);

  Context& context_;
  Tally tally_;
};

}  // namespace fawn::actors::resp
