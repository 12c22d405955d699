// The commands on the connection itself, and those by which clients get to know a server.

#include <fmt/core.h>

#include <algorithm>

#include "actors/item/number.hpp"
#include "actors/protocols/resp/command.hpp"
#include "actors/protocols/resp/glob.hpp"

namespace fawn::actors::resp {
namespace {

using Transaction = Session::Transaction;

void acknowledge(const Invocation& in) {
  in.pipeline.push_reply(ok_reply);
}

void echo(const Invocation& in) {
  in.reply([&in](Writer& out) { out.bulk(in.words[1]); });
}

void ping(const Invocation& in) {
  if (in.words.size() > 2) {
    return in.fail(wrong_arity("ping"));
  }
  in.words.size() == 2 ? echo(in) : in.pipeline.push_reply("+PONG\r\n");
}

void quit(const Invocation& in) {
  in.session.quitting = true;
  acknowledge(in);
}

void select_database(const Invocation& in) {
  const auto index = parse_integer(in.words[1]);
  if (!index) {
    return in.fail(not_an_integer);
  }
  *index == 0 ? acknowledge(in) : in.fail("DB index is out of range");
}

/// Returns false after an error reply. As in Redis with `requirepass`, there is one user.
bool log_in(const Invocation& in, std::string_view user, std::string_view password) {
  Login& login = in.session.login;
  const bool known = user == "default";
  const bool right = login.required() ? login.offer(known ? password : "") : known;
  if (!right) {
    in.fail("invalid username-password pair or user is disabled.", "WRONGPASS");
  }
  return right;
}

void authenticate(const Invocation& in) {
  const Words& words = in.words;
  if (words.size() > 3) {
    in.fail(syntax_error);
  } else if (words.size() == 2 && !in.session.login.required()) {
    in.fail(
        "AUTH <password> called without any password configured for the default user. Are you sure "
        "your configuration is correct?");
  } else if (log_in(in, words.size() == 3 ? words[1] : "default", words[words.size() - 1])) {
    acknowledge(in);
  }
}

/// Returns false after an error reply.
bool take_name(const Invocation& in, std::string_view name) {
  constexpr std::size_t name_bytes_max = 1024;
  if (std::any_of(name.begin(), name.end(), [](char c) { return c < '!' || c > '~'; })) {
    in.fail("Client names cannot contain spaces, newlines or special characters.");
    return false;
  }
  if (name.size() > name_bytes_max) {
    in.fail(fmt::format("client name too long: the limit is {} bytes", name_bytes_max));
    return false;
  }
  in.session.name = name;
  return true;
}

/// Returns false after an error reply.
bool take_hello_options(const Invocation& in) {
  const Words& words = in.words;
  bool taken = true;
  for (std::size_t i = 2; taken && i < words.size();) {
    if (is(words[i], "auth") && i + 2 < words.size()) {
      taken = log_in(in, words[i + 1], words[i + 2]);
      i += 3;
    } else if (is(words[i], "setname") && i + 1 < words.size()) {
      taken = take_name(in, words[i + 1]);
      i += 2;
    } else {
      in.fail(fmt::format("Syntax error in HELLO option '{}'", excerpt(words[i])));
      taken = false;
    }
  }
  return taken;
}

void hello(const Invocation& in) {
  Session& session = in.session;
  const std::optional<std::int64_t> version =
      in.words.size() > 1 ? parse_integer(in.words[1]) : session.version;
  if (!version) {
    return in.fail("Protocol version is not an integer or out of range");
  }
  if (*version != 2 && *version != 3) {
    return in.fail("unsupported protocol version", "NOPROTO");
  }
  if (!take_hello_options(in)) {
    return;
  }
  if (!session.login.done()) {
    session.login.note_refusal();
    return in.fail(
        "HELLO must be called with the client already authenticated, otherwise the HELLO AUTH "
        "<user> <pass> option can be used to authenticate the client and select the RESP protocol "
        "version at the same time",
        "NOAUTH");
  }
  session.version = static_cast<std::uint8_t>(*version);
  in.reply([&session](Writer& out) {
    out.map(7).bulk("server").bulk("redis").bulk("version").bulk(protocol_version);
    out.bulk("proto").integer(session.version).bulk("id").integer(session.id);
    out.bulk("mode").bulk("standalone").bulk("role").bulk("master").bulk("modules").array(0);
  });
}

/// Clients send a whole transaction without waiting. If MULTI itself were refused, they would
/// report an error and its commands would still run one by one. So it is the commands that are
/// refused, which makes EXEC fail in the way that every client knows.
void begin_transaction(const Invocation& in) {
  if (in.session.transaction != Transaction::none) {
    return in.fail("MULTI calls can not be nested");
  }
  in.session.transaction = Transaction::empty;
  acknowledge(in);
}

void end_transaction(const Invocation& in) {
  const bool executes = in.command.name == "exec";
  const Transaction transaction = std::exchange(in.session.transaction, Transaction::none);
  if (transaction == Transaction::none) {
    in.fail(executes ? "EXEC without MULTI" : "DISCARD without MULTI");
  } else if (executes && transaction == Transaction::refused) {
    in.fail("Transaction discarded because of previous errors.", "EXECABORT");
  } else {
    in.pipeline.push_reply(executes ? "*0\r\n" : ok_reply);
  }
}

void set_name(const Invocation& in) {
  if (take_name(in, in.words[2])) {
    acknowledge(in);
  }
}

void get_name(const Invocation& in) {
  const std::string& name = in.session.name;
  in.reply([&name](Writer& out) { name.empty() ? out.null() : out.bulk(name); });
}

void get_id(const Invocation& in) {
  in.reply([&in](Writer& out) { out.integer(in.session.id); });
}

void get_settings(const Invocation& in) {
  const ConnectionSet::Options& options = in.session.context.connections.options();
  std::vector<std::pair<std::string_view, std::string>> settings{
      {"appendonly", "yes"},
      {"databases", "1"},
      {"maxclients", std::to_string(options.connections_max)},
      {"maxmemory", "0"},
      {"maxmemory-policy", in.session.context.service.evicts() ? "allkeys-lru" : "noeviction"},
      {"proto-max-bulk-len", std::to_string(options.value_bytes_max)},
      {"save", ""},
      {"timeout", "0"}};
  std::erase_if(settings, [&in](const auto& setting) {
    for (std::size_t i = 2; i < in.words.size(); ++i) {
      if (is(in.words[i], setting.first) || matches_glob(in.words[i], setting.first)) {
        return false;
      }
    }
    return true;
  });
  in.reply([&settings](Writer& out) {
    out.map(settings.size());
    for (const auto& setting : settings) {
      out.bulk(setting.first).bulk(setting.second);
    }
  });
}

std::vector<const Command*> whole_commands() {
  std::vector<const Command*> found;
  for_each_command([&found](const Command& command) {
    if (!command.is_subcommand()) {
      found.push_back(&command);
    }
  });
  return found;
}

/// Its categories, tips, key specifications and subcommands are left empty.
void describe_command(const Command& command, Writer& out) {
  out.array(10).bulk(command.name).integer(command.arity);
  command.effect == Command::Effect::none
      ? out.set(0)
      : out.set(1).status(command.effect == Command::Effect::reads ? "readonly" : "write");
  const std::int64_t first = command.keys == Command::Keys::none ? 0 : 1;
  const auto stride = static_cast<std::int64_t>(command.stride());
  out.integer(first).integer(stride != 0 ? -1 : first).integer(std::max(stride, first));
  out.set(0).set(0).set(0).set(0);
}

void describe_commands(const Invocation& in) {
  std::vector<const Command*> asked =
      in.words.size() > 2 ? std::vector<const Command*>() : whole_commands();
  for (std::size_t i = 2; i < in.words.size(); ++i) {
    asked.push_back(find_command(in.words[i]));
  }
  in.reply([&asked](Writer& out) {
    out.array(asked.size());
    for (const Command* command : asked) {
      command != nullptr ? describe_command(*command, out) : void(out.null());
    }
  });
}

void count_commands(const Invocation& in) {
  in.reply([](Writer& out) { out.integer(std::ssize(whole_commands())); });
}

/// Errors for an unknown subcommand point here.
void list_subcommands(const Invocation& in) {
  const std::string_view prefix = in.command.name.substr(0, in.command.name.find('|') + 1);
  std::vector<std::string_view> names;
  for_each_command([&](const Command& command) {
    if (command.name.starts_with(prefix)) {
      names.push_back(command.name.substr(prefix.size()));
    }
  });
  in.reply([&names](Writer& out) {
    out.array(names.size() + 1).status("Fawn has these subcommands:");
    for (const std::string_view name : names) {
      out.status(name);
    }
  });
}

}  // namespace

std::span<const Command> session_commands() {
  static constexpr Command commands[] = {
      {"ping", -1, ping},
      {"echo", 2, echo},
      {"quit", -1, quit},
      {"select", 2, select_database},
      {"auth", -2, authenticate},
      {"hello", -1, hello},
      {"multi", 1, begin_transaction},
      {"exec", 1, end_transaction},
      {"discard", 1, end_transaction},
      {.name = "client", .arity = -2, .has_subcommands = true},
      {"client|id", 2, get_id},
      {"client|getname", 2, get_name},
      {"client|setname", 3, set_name},
      {"client|setinfo", 4, acknowledge},
      {"client|help", 2, list_subcommands},
      {.name = "config", .arity = -2, .has_subcommands = true},
      {"config|get", -3, get_settings},
      {"config|help", 2, list_subcommands},
      {.name = "command", .arity = -1, .run = describe_commands, .has_subcommands = true},
      {"command|count", 2, count_commands},
      {"command|info", -2, describe_commands},
      {"command|help", 2, list_subcommands}};
  return commands;
}

}  // namespace fawn::actors::resp
