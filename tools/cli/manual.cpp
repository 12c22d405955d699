#include "tools/cli/manual.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "tools/cli/text.hpp"

namespace fawn::tools {
namespace {

constexpr std::string_view man_start = R"(.nh
.ad l
.SH NAME
fawn \- a replicated key-value store for small values on flash
.SH SYNOPSIS
.B fawn
.I COMMAND
.RI [ OPTIONS ]
.SH DESCRIPTION
.B fawn
runs the nodes of a cluster, reads and writes its keys, changes its membership, and moves data in
and out.
Every command takes
.BR \-\-help .
.PP
A TIME needs a unit: 250ms, 1.5s, 10m, 2h, 1d.
In a SIZE, K, M, G and T, alone or with iB, are powers of 1024; with B they are powers of 1000.
.SH COMMANDS
)";

constexpr std::string_view man_end = R"(.SH EXIT STATUS
0 for success; 1 when the answer is no, or items were skipped; 2 for an error, which is one line on
standard error.
.SH FILES
.TP
.I /etc/fawn/fawn.conf
The flags of
.B fawn serve
for
.BR fawn.service .
.TP
.I /var/lib/fawn
That node's identity and data.
.TP
.I /usr/share/doc/fawn
The manual: start with operating.md.
)";

/// Before it come the tables `_fawn_next`, of the words that may follow a command or a flag, and
/// `_fawn_flags`, of each command's flags. Where it offers nothing, bash offers file names.
constexpr std::string_view completion_function = R"(
_fawn() {
  local command=fawn word typed=${COMP_WORDS[COMP_CWORD]} before=${COMP_WORDS[COMP_CWORD - 1]}
  for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    if [[ " ${_fawn_next[$command]-} " == *" $word "* ]]; then
      command+=" $word"
    fi
  done
  local offers=${_fawn_next[$command]-}
  if [[ $typed == -* ]]; then
    offers="${_fawn_flags[$command]-} --help"
  elif [[ $before == --* ]]; then
    offers=${_fawn_next[$command $before]-}
  fi
  mapfile -t COMPREPLY < <(compgen -W "$offers" -- "$typed")
}

complete -o default -F _fawn fawn
)";

std::string roff(std::string_view text) {
  std::string escaped = text.starts_with('.') ? "\\&" : "";
  for (const char letter : text) {
    escaped += letter == '\\'   ? "\\e"
               : letter == '-'  ? "\\-"
               : letter == '\'' ? "\\(aq"
               : letter == '`'  ? "\\(ga"
                                : std::string(1, letter);
    // A long list with no spaces may break after each entry.
    escaped += letter == ',' || letter == '|' ? "\\:" : "";
  }
  return escaped;
}

std::string man_section(const Subcommand& subcommand) {
  const auto command = subcommand.make();
  Options options;
  command->declare(options);
  std::string text = fmt::format(".SS \"fawn {} {}\"\n{}.\n", roff(subcommand.name),
                                 roff(options.synopsis()), roff(subcommand.summary));
  for (const Options::Argument& argument : options.arguments()) {
    text += fmt::format(".TP\n\\fI{}\\fR\n{}\n", roff(argument.placeholder), roff(argument.help));
  }
  for (const Options::Flag& flag : options.flags()) {
    text += fmt::format(".TP\n\\fB\\-\\-{}\\fR \\fI{}\\fR\n{}\n", roff(flag.name),
                        roff(flag.placeholder), roff(flag.described()));
  }
  text += ".PP\nExample:\n";
  for (const std::string_view line : split(subcommand.example, '\n')) {
    text += fmt::format(".RS\n{}\n.RE\n", roff(line));
  }
  return text;
}

using WordLists = std::map<std::string, std::vector<std::string>>;

void offer(WordLists& lists, const std::string& after, std::string_view word) {
  if (std::vector<std::string>& list = lists[after]; std::ranges::count(list, word) == 0) {
    list.emplace_back(word);
  }
}

/// A placeholder such as `sync|buffered` lists its values.
void offer_choices(WordLists& lists, const std::string& after, std::string_view placeholder) {
  if (placeholder.find('|') != std::string_view::npos) {
    for (const std::string_view choice : split(placeholder, '|')) {
      offer(lists, after, choice);
    }
  }
}

std::string bash_table(std::string_view name, const WordLists& lists) {
  std::string text = fmt::format("declare -gA {}=(\n", name);
  for (const auto& [after, words] : lists) {
    text += fmt::format("  ['{}']='{}'\n", after, fmt::join(words, " "));
  }
  return text + ")\n";
}

}  // namespace

std::string man_page(const std::vector<Subcommand>& subcommands, std::string_view version) {
  std::string page = fmt::format(".TH FAWN 1 \"\" \"Fawn {}\"\n{}", version, man_start);
  for (const Subcommand& subcommand : subcommands) {
    page += man_section(subcommand);
  }
  return page.append(man_end);
}

std::string bash_completion(const std::vector<Subcommand>& subcommands) {
  WordLists next;
  WordLists flags{{"fawn", {"--version"}}};
  for (const Subcommand& subcommand : subcommands) {
    std::string name = "fawn";
    for (const std::string_view word : split(subcommand.name, ' ')) {
      offer(next, name, word);
      name.append(" ").append(word);
    }
    const auto command = subcommand.make();
    Options options;
    command->declare(options);
    for (const Options::Argument& argument : options.arguments()) {
      offer_choices(next, name, argument.placeholder);
    }
    for (const Options::Flag& flag : options.flags()) {
      offer(flags, name, "--" + flag.name);
      offer_choices(next, fmt::format("{} --{}", name, flag.name), flag.placeholder);
    }
  }
  return fmt::format("# bash completion for fawn(1), made by `fawn generate bash`.\n\n{}{}{}",
                     bash_table("_fawn_next", next), bash_table("_fawn_flags", flags),
                     completion_function);
}

}  // namespace fawn::tools
