#include "tools/cli/command.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstring>

#include "tools/cli/text.hpp"

namespace fawn::tools {
namespace {

bool is_help(std::string_view word) {
  return word == "--help" || word == "-h";
}

bool asks_for_help(std::span<const std::string> words) {
  return std::any_of(words.begin(), std::find(words.begin(), words.end(), "--"), is_help);
}

Exit fail(std::string_view name, std::string_view message) {
  fmt::print(stderr, "fawn{}{}: {}\n", name.empty() ? "" : " ", name, printable(message));
  return Exit::error;
}

/// `group` is empty, or a word and a space.
void print_overview(std::FILE* to, const std::vector<Subcommand>& all, std::string_view group) {
  if (group.empty()) {
    fmt::print(to, "Fawn is a replicated key-value store for small values on flash.\n\n");
  }
  fmt::print(to, "Usage: fawn {}COMMAND [OPTIONS]\n\nCommands:\n", group);
  std::string_view example;
  for (const Subcommand& each : all) {
    if (each.name.starts_with(group)) {
      fmt::print(to, "  {:<23}{}\n", each.name.substr(group.size()), each.summary);
      example = example.empty() ? split(each.example, '\n').front() : example;
    }
  }
  fmt::print(to, "\nExample:\n  {}\n\nSee also `fawn {}COMMAND --help` and `fawn --version`.\n",
             example, group);
}

void print_help(const Subcommand& chosen, const Options& options) {
  fmt::print("{}.\n\nUsage: fawn {} {}\n{}\nExample:\n", chosen.summary, chosen.name,
             options.synopsis(), options.reference());
  for (const std::string_view line : split(chosen.example, '\n')) {
    fmt::print("  {}\n", line);
  }
}

Exit run(const Subcommand& chosen, std::span<const std::string> words) {
  const auto command = chosen.make();
  Options options;
  command->declare(options);
  if (asks_for_help(words)) {
    print_help(chosen, options);
    return Exit::success;
  }
  if (const auto parsed = options.parse(words); !parsed) {
    return fail(chosen.name, parsed.error().message);
  }
  const auto status = command->run();
  if (!status) {
    return fail(chosen.name, status.error().message);
  }
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) {
    return fail(chosen.name, fmt::format("cannot write the output: {}", std::strerror(errno)));
  }
  return *status;
}

/// Resolves the first of `words` among the commands of `group`.
Exit descend(const std::vector<Subcommand>& all, const std::string& group,
             std::span<const std::string> words) {
  if (words.empty() || is_help(words.front())) {
    print_overview(words.empty() ? stderr : stdout, all, group);
    return words.empty() ? Exit::error : Exit::success;
  }
  const std::string name = group + words.front();
  // A name may be both a command and a group, as `bench` is beside `bench store`.
  const bool has_more_words = words.size() > 1 && !words[1].starts_with('-');
  const bool is_group = std::ranges::any_of(
      all, [&name](const Subcommand& each) { return each.name.starts_with(name + ' '); });
  std::vector<std::string> known;
  for (const Subcommand& each : all) {
    if (each.name == name && !(is_group && has_more_words)) {
      return run(each, words.subspan(1));
    }
    if (each.name.starts_with(name + ' ')) {
      return descend(all, name + ' ', words.subspan(1));
    }
    if (each.name.starts_with(group)) {
      known.emplace_back(split(std::string_view(each.name).substr(group.size()), ' ').front());
    }
  }
  const auto meant = closest(words.front(), known);
  return fail(trim(group), fmt::format("unknown command '{}'; {}", words.front(),
                                       meant ? fmt::format("did you mean '{}'?", *meant)
                                             : fmt::format("see `fawn {}--help`", group)));
}

}  // namespace

Exit dispatch(const std::vector<Subcommand>& subcommands, std::span<const std::string> words) {
  try {
    if (!words.empty() && words.front() == "help") {
      std::vector<std::string> asked(words.begin() + 1, words.end());
      asked.emplace_back("--help");
      return descend(subcommands, "", asked);
    }
    return descend(subcommands, "", words);
  } catch (const std::exception& error) {
    return fail("", error.what());
  }
}

}  // namespace fawn::tools
