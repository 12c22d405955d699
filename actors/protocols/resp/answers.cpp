#include "actors/protocols/resp/answers.hpp"

#include <algorithm>

#include "actors/item/number.hpp"
#include "actors/item/options.hpp"

namespace fawn::actors::resp {
namespace {

using Status = Outcome::Status;

/// Both ends are included, and a negative one counts from the end.
std::string_view range_of(std::string_view value, std::string_view ends) {
  std::int64_t first = parse_number<std::int64_t>(ends).value_or(0);
  std::int64_t last = parse_number<std::int64_t>(ends.substr(ends.find(' '))).value_or(0);
  if (last < first && first < 0) {
    return {};
  }
  const std::int64_t size = std::ssize(value);
  first = std::max<std::int64_t>(first < 0 ? size + first : first, 0);
  last = std::min(std::max<std::int64_t>(last < 0 ? size + last : last, 0), size - 1);
  return first > last ? std::string_view() : value.substr(first, last - first + 1);
}

}  // namespace

void Answers::write(const Request& request, std::string& output) {
  const Status status = request.outcome.status;
  if (request.operation.kind == Operation::Kind::get) {
    context_.connections.count(Count::keyspace_hits, status == Status::ok ? 1 : 0);
    context_.connections.count(Count::keyspace_misses, status == Status::not_found ? 1 : 0);
  }
  const auto answer = static_cast<Answer>(request.form.command);
  if (answer == Answer::count || answer == Answer::all_ok) {
    return write_tally(request, output);
  }
  // An array goes out as its keys are read, so one that fails is an error in its place.
  if (answer == Answer::values && request.form.opaque != 0) {
    Writer(output, request.form.version).array(request.form.opaque);
  }
  if (status == Status::failed || status == Status::unknown) {
    output += failure_reply(request.outcome);
  } else if (status == Status::too_large) {
    context_.service.note_refusal(value_too_large_cause);
    output += error_reply(value_too_large(context_.value_bytes_max()));
  } else {
    write_one(request, output);
  }
}

void Answers::write_one(const Request& request, std::string& output) const {
  const Outcome& outcome = request.outcome;
  const bool ok = outcome.status == Status::ok;
  Writer writer(output, request.form.version);
  switch (const auto answer = static_cast<Answer>(request.form.command)) {
    case Answer::value:
    case Answer::values:
      ok ? writer.bulk(outcome.value) : writer.null();
      break;
    case Answer::old_value:
      (outcome.marks & mark::found) != 0 ? writer.bulk(outcome.value) : writer.null();
      break;
    case Answer::ok_or_null:
      ok ? writer.status("OK") : writer.null();
      break;
    case Answer::one_or_zero:
      writer.integer(ok ? 1 : 0);
      break;
    case Answer::integer:
    case Answer::real:
      write_number(request, output);
      break;
    case Answer::length:
      writer.integer(std::ssize(outcome.value));
      break;
    case Answer::range:
      writer.bulk(range_of(outcome.value, request.text));
      break;
    case Answer::type:
      writer.status(ok ? "string" : "none");
      break;
    case Answer::error_if_found:
      ok ? void(output += error_reply(request.text)) : void(writer.null());
      break;
    default:
      ok ? write_expiry(answer, outcome.expires_ms, writer) : void(writer.integer(-2));
  }
}

void Answers::write_expiry(Answer answer, std::int64_t expires_ms, Writer& writer) const {
  const bool left = answer == Answer::seconds_left || answer == Answer::milliseconds_left;
  const bool seconds = answer == Answer::seconds_left || answer == Answer::expiry_seconds;
  const std::int64_t ms = std::max<std::int64_t>(expires_ms - (left ? context_.now_ms() : 0), 0);
  writer.integer(expires_ms == 0 ? -1 : seconds ? ms / 1000 + (ms % 1000 >= 500 ? 1 : 0) : ms);
}

void Answers::write_number(const Request& request, std::string& output) const {
  const Outcome& outcome = request.outcome;
  const bool real = static_cast<Answer>(request.form.command) == Answer::real;
  if (outcome.status == Status::not_numeric) {
    output += error_reply(real ? not_a_real : not_an_integer);
  } else if (outcome.status != Status::ok) {
    output += error_reply(real ? "increment would produce NaN or Infinity"
                               : "increment or decrement would overflow");
  } else if (real) {
    Writer(output, request.form.version).bulk(outcome.value);
  } else {
    output.append(":").append(outcome.value).append(line_end);
  }
}

void Answers::write_tally(const Request& request, std::string& output) {
  const Outcome& outcome = request.outcome;
  if (outcome.status == Status::ok) {
    ++tally_.done;
  } else if (outcome.status != Status::not_found &&
             (!tally_.failure || outcome.status == Status::unknown)) {
    tally_.failure = outcome;
  }
  if (!request.form.last) {
    return;
  }
  Tally tally = std::exchange(tally_, {});
  if (tally.failure) {
    // "Not carried out" would be untrue once any other key is written.
    if (tally.done != 0 && request.operation.kind != Operation::Kind::get) {
      tally.failure->status = Status::unknown;
    }
    output += failure_reply(*tally.failure);
  } else if (static_cast<Answer>(request.form.command) == Answer::count) {
    Writer(output, request.form.version).integer(tally.done);
  } else {
    output += ok_reply;
  }
}

}  // namespace fawn::actors::resp
