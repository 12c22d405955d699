#include "actors/protocols/resp/command.hpp"

#include <fmt/core.h>

namespace fawn::actors::resp {

std::unique_ptr<Request> Invocation::draft(Operation::Kind kind, Answer answer) const {
  auto request = pipeline.draft(kind, words[key]);
  request->form = {.command = static_cast<std::uint8_t>(answer), .version = session.version};
  if (const std::size_t stride = command.stride(); stride != 0) {
    request->form.last = key + stride == words.size();
    request->form.opaque = key == 1 ? (words.size() - 1) / stride : 0;
  }
  return request;
}

void Invocation::fail(std::string_view cause) const {
  session.context.service.note_refusal(
      fmt::format("a client misused the Redis command '{}'", command.name));
  fail(cause, "ERR");
}

bool Command::takes(std::size_t words) const {
  const auto given = static_cast<int>(words);
  return arity >= 0 ? given == arity : given >= -arity;
}

const Command* find_command(std::string_view name) {
  for (const auto group : {key_commands(), cluster_commands(), session_commands()}) {
    for (const Command& command : group) {
      if (is(name, command.name)) {
        return &command;
      }
    }
  }
  return nullptr;
}

std::string wrong_arity(std::string_view name) {
  return fmt::format("wrong number of arguments for '{}' command", name);
}

std::string_view excerpt(std::string_view word, std::size_t bytes_max) {
  word = word.substr(0, bytes_max);
  return word.substr(0, word.find('\0'));
}

}  // namespace fawn::actors::resp
