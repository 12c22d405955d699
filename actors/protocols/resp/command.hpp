#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "actors/protocols/resp/answers.hpp"
#include "actors/protocols/resp/parser.hpp"

namespace fawn::actors::resp {

/// What the commands of one connection leave for the next.
struct Session {
  /// MULTI is taken only so that the commands up to EXEC can be refused.
  enum class Transaction : std::uint8_t { none, empty, refused };

  Context& context;
  Login& login;
  std::uint64_t id = 0;
  std::string name;
  std::uint8_t version = 2;
  Transaction transaction = Transaction::none;
  bool quitting = false;
};

struct Command;

/// A command whose number of words, keys and sizes are sound. Running it adds one request to the
/// pipeline.
struct Invocation {
  const Command& command;
  Words words;
  Session& session;
  Pipeline& pipeline;
  /// The word to act on. A command for several keys is run once for each.
  std::size_t key = 1;

  std::unique_ptr<Request> draft(Operation::Kind kind, Answer answer) const;
  /// For a mistake in the command. The log gets only its name, since `cause` may quote a word.
  void fail(std::string_view cause) const;
  /// An error with a code of its own, which is not logged here.
  void fail(std::string_view cause, std::string_view code) const {
    pipeline.push_reply(error_reply(cause, code));
  }
  /// Replies with what `write` gives to a Writer.
  template <class Write>
  void reply(Write write) const {
    std::string bytes;
    Writer writer(bytes, session.version);
    write(writer);
    pipeline.push_reply(bytes);
  }
};

struct Command {
  enum class Keys : std::uint8_t { none, one, all, pairs };
  enum class Effect : std::uint8_t { none, reads, writes };

  /// In lower case. A subcommand is named as in `client|id`.
  std::string_view name;
  /// The number of words, or if negative their least number.
  int arity = 0;
  /// Null if its arity leaves nothing but its subcommands.
  void (*run)(const Invocation&) = nullptr;
  Effect effect = Effect::none;
  Keys keys = Keys::none;
  bool has_subcommands = false;

  bool is_subcommand() const { return name.find('|') != std::string_view::npos; }
  /// From one key to the next, if it takes several; otherwise 0.
  std::size_t stride() const { return keys == Keys::all ? 1 : keys == Keys::pairs ? 2 : 0; }
  bool takes(std::size_t words) const;
};

/// The commands that name keys, those on the whole cluster, and those on the connection.
std::span<const Command> key_commands();
std::span<const Command> cluster_commands();
std::span<const Command> session_commands();

template <class Visit>
void for_each_command(Visit visit) {
  for (const auto group : {key_commands(), cluster_commands(), session_commands()}) {
    for (const Command& command : group) {
      visit(command);
    }
  }
}

/// By a name in any case; null if there is none.
const Command* find_command(std::string_view name);
std::string wrong_arity(std::string_view name);
/// As much of a word as Redis quotes in an error.
std::string_view excerpt(std::string_view word, std::size_t bytes_max = 128);

}  // namespace fawn::actors::resp
