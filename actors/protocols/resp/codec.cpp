#include "actors/protocols/resp/codec.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cctype>

#include "actors/protocols/resp/command.hpp"

namespace fawn::actors::resp {
namespace {

std::string unknown_command(const Words& words) {
  constexpr std::size_t quoted_bytes_max = 128;
  std::string quoted;
  for (std::size_t i = 1; i < words.size() && quoted.size() < quoted_bytes_max; ++i) {
    quoted += fmt::format("'{}' ", excerpt(words[i], quoted_bytes_max - quoted.size()));
  }
  return fmt::format("unknown command '{}', with args beginning with: {}", excerpt(words[0]),
                     quoted);
}

std::string unknown_subcommand(const Words& words) {
  std::string name(words[0]);
  std::transform(name.begin(), name.end(), name.begin(),
                 [](unsigned char c) { return std::toupper(c); });
  return fmt::format("unknown subcommand '{}'. Try {} HELP.", excerpt(words[1]), name);
}

bool is_one_of(const Command& command, std::initializer_list<std::string_view> names) {
  return std::find(names.begin(), names.end(), command.name) != names.end();
}

/// A web page can make a browser post to this port, and its body must not run as commands.
bool is_http(const Words& words) {
  return is(words[0], "post") || is(words[0], "host:");
}

class RespCodec final : public Codec {
public:
  RespCodec(Context& context, Login& login)
      : session_{.context = context, .login = login, .id = ++context.connections.counts().sessions},
        parser_(context.value_bytes_max()),
        answers_(context) {}

  Decoded decode(std::string_view input, Pipeline& pipeline) override {
    if (running_.command != nullptr) {
      return run(input, pipeline);
    }
    const Parser::Step step = parser_.parse(input, !session_.login.done());
    switch (step.kind) {
      case Parser::Step::Kind::unfinished:
        return {.wanted = step.bytes, .wanted_max = static_cast<std::uint32_t>(step.bytes_max)};
      case Parser::Step::Kind::command:
        return begin(input, step.bytes, pipeline);
      case Parser::Step::Kind::refusal:
        refuse(logged_error(parser_.cause()), pipeline);
        [[fallthrough]];
      case Parser::Step::Kind::skip:
        return {.consumed = step.bytes};
      default:
        // The byte that Redis quotes may be part of a value.
        note(parser_.cause().substr(0, parser_.cause().find(", got")));
        refuse(error_reply(parser_.cause()), pipeline);
        return {.closes = true};
    }
  }

  void encode(const Request& request, std::string& output) override {
    answers_.write(request, output);
  }

  std::size_t begun_bytes() const override { return running_.bytes; }
  std::string last_words(std::string_view cause) const override { return error_reply(cause); }

private:
  /// A command that has been checked. Its input stays until its last key is taken.
  struct Running {
    const Command* command = nullptr;
    std::size_t bytes = 0;
    std::size_t key = 1;
  };

  Decoded begin(std::string_view input, std::size_t bytes, Pipeline& pipeline) {
    const Words words = parser_.words(input);
    if (words.size() != 0) {
      if (is_http(words)) {
        note("a client spoke HTTP to the Redis port");
        return {.closes = true};
      }
      const Command* command = nullptr;
      const std::string error = check(words, command);
      if (error.empty()) {
        session_.context.connections.count(Count::commands);
        running_ = {command, bytes};
        return run(input, pipeline);
      }
      refuse(error, pipeline);
    }
    parser_.forget();
    return {.consumed = bytes};
  }

  Decoded run(std::string_view input, Pipeline& pipeline) {
    const Command& command = *running_.command;
    const Words words = parser_.words(input);
    command.run({command, words, session_, pipeline, running_.key});
    running_.key += command.stride();
    if (command.stride() != 0 && running_.key < words.size()) {
      return {};
    }
    parser_.forget();
    return {.consumed = std::exchange(running_, {}).bytes, .closes = session_.quitting};
  }

  void refuse(std::string_view reply, Pipeline& pipeline) {
    if (session_.transaction != Session::Transaction::none) {
      session_.transaction = Session::Transaction::refused;
    }
    pipeline.push_reply(reply);
  }

  /// Finds the command, and returns its error reply if it has one. The order is Redis's.
  std::string check(const Words& words, const Command*& command) const {
    command = find_command(words[0]);
    if (command == nullptr || command->is_subcommand()) {
      note("a Redis command is not one that Fawn has");
      return error_reply(unknown_command(words));
    }
    if (command->has_subcommands && words.size() > 1) {
      command = find_command(fmt::format("{}|{}", command->name, words[1].substr(0, 32)));
    }
    if (command == nullptr) {
      // Not logged: clients try these as they connect, as redis-cli does COMMAND DOCS.
      return error_reply(unknown_subcommand(words));
    }
    if (!command->takes(words.size())) {
      return logged_error(wrong_arity(command->name));
    }
    if (!session_.login.done() && !is_one_of(*command, {"auth", "hello", "quit"})) {
      session_.login.note_refusal();
      return error_reply("Authentication required.", "NOAUTH");
    }
    if (session_.transaction != Session::Transaction::none &&
        !is_one_of(*command, {"multi", "exec", "discard", "quit"})) {
      return logged_error(
          "Fawn has no transactions, so nothing between MULTI and EXEC is carried out; use a plain "
          "pipeline (in redis-py, transaction=False)");
    }
    return command->keys == Command::Keys::none ? "" : check_keys(*command, words);
  }

  /// All are checked before any is taken, so that a refused command has no effect.
  std::string check_keys(const Command& command, const Words& words) const {
    const std::size_t stride = command.stride() != 0 ? command.stride() : words.size();
    if (command.keys == Command::Keys::pairs && words.size() % 2 == 0) {
      return logged_error(wrong_arity(command.name));
    }
    if (words.size() - 1 > keys_max * stride) {
      return logged_error(too_many_keys());
    }
    const std::size_t value_bytes_max = session_.context.value_bytes_max();
    for (std::size_t i = 1, key = 1; i < words.size(); ++i) {
      const std::size_t bytes = words[i].size();
      if (i == key && (bytes == 0 || bytes > store::key_bytes_max)) {
        return logged_error(fmt::format("a key must be from 1 to {} bytes", store::key_bytes_max));
      }
      if (i != key && bytes > value_bytes_max) {
        return logged_error(value_too_large(value_bytes_max));
      }
      key += i == key ? stride : 0;
    }
    return {};
  }

  /// `cause` holds nothing that the client sent.
  void note(std::string_view cause) const { session_.context.service.note_refusal(cause); }

  std::string logged_error(std::string_view cause) const {
    note(cause);
    return error_reply(cause);
  }

  Session session_;
  Parser parser_;
  Answers answers_;
  Running running_;
};

}  // namespace

std::unique_ptr<Codec> make_codec(Context& context, Login& login) {
  return std::make_unique<RespCodec>(context, login);
}

}  // namespace fawn::actors::resp
