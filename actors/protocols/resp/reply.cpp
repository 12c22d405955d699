#include "actors/protocols/resp/reply.hpp"

#include <fmt/core.h>

#include "actors/item/options.hpp"

namespace fawn::actors::resp {

std::string too_many_keys() {
  return fmt::format("too many keys: the limit is {} in one command", keys_max);
}

std::string value_too_large(std::size_t value_bytes_max) {
  return fmt::format(
      "string exceeds maximum allowed size (proto-max-bulk-len): the limit is {} bytes",
      value_bytes_max);
}

std::string error_reply(std::string_view cause, std::string_view code) {
  return fmt::format("-{} {}\r\n", code, on_one_line(std::string(cause)));
}

std::string failure_reply(const Outcome& outcome) {
  const bool may_pass =
      outcome.status == Outcome::Status::failed && (outcome.marks & mark::lasting) == 0;
  return error_reply(cause_of_failure(outcome), may_pass ? "TRYAGAIN" : "ERR");
}

std::string failure_reply(const Error& error) {
  return error_reply(error.message, "TRYAGAIN");
}

}  // namespace fawn::actors::resp
