#include "tools/cli/options.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <boost/program_options/options_description.hpp>
#include <boost/program_options/parsers.hpp>
#include <boost/program_options/value_semantic.hpp>

#include "tools/cli/text.hpp"
#include "tools/cli/text_file.hpp"

namespace fawn::tools {
namespace {

namespace po = boost::program_options;

/// Long flags in full and nothing else: an abbreviation would break when a later release adds a
/// flag, and a value such as -5 needs no escape.
constexpr int flag_style = po::command_line_style::allow_long |
                           po::command_line_style::long_allow_adjacent |
                           po::command_line_style::long_allow_next;

Result<bool> parse_switch(std::string_view text) {
  const std::string word = lower_case(text);
  if (word == "true" || word == "yes" || word == "on" || word == "1") {
    return true;
  }
  if (word == "false" || word == "no" || word == "off" || word == "0") {
    return false;
  }
  return invalid("expected true or false");
}

std::string help_entry(std::string_view term, std::string_view help) {
  constexpr std::size_t indent = 28;
  constexpr std::size_t width = 100;
  std::string entry = fmt::format("  {}", term);
  std::size_t column = entry.size() + 2 > indent ? width : entry.size();
  for (const std::string_view word : split(help, ' ')) {
    if (column + word.size() >= width) {
      entry += '\n';
      column = 0;
    }
    const std::size_t gap = column < indent ? indent - column : 1;
    entry.append(gap, ' ').append(word);
    column += gap + word.size();
  }
  return entry + '\n';
}

}  // namespace

std::string Options::Flag::described() const {
  return shown_default.empty() ? help : fmt::format("{} (default: {})", help, shown_default);
}

void Options::custom(std::string name, std::string placeholder, std::string shown_default,
                     std::string help, Reader read) {
  flags_.push_back({std::move(name), std::move(placeholder), std::move(shown_default),
                    std::move(help), std::move(read)});
}

void Options::flag(std::string name, bool& target, std::string help) {
  custom(std::move(name), "", "", std::move(help), into(target, parse_switch));
}

void Options::text(std::string name, std::string placeholder, std::string& target,
                   std::string help) {
  custom(std::move(name), std::move(placeholder), target, std::move(help),
         into(target, [](std::string_view value) -> Result<std::string> {
           if (value.empty()) {
             return invalid("the value is empty");
           }
           return std::string(value);
         }));
}

void Options::choice(std::string name, std::string& target, std::vector<std::string> allowed,
                     std::string help) {
  std::string placeholder = fmt::format("{}", fmt::join(allowed, "|"));
  custom(std::move(name), std::move(placeholder), target, std::move(help),
         into(target, [allowed = std::move(allowed)](std::string_view text) -> Result<std::string> {
           std::string word = lower_case(text);
           if (std::find(allowed.begin(), allowed.end(), word) == allowed.end()) {
             return invalid(fmt::format("expected {}", fmt::join(allowed, " or ")));
           }
           return word;
         }));
}

void Options::real(std::string name, double& target, double least, double most, std::string help) {
  custom(std::move(name), "X", fmt::format("{}", target), std::move(help),
         into(target, [least, most](auto text) { return parse_real(text, least, most); }));
}

void Options::size(std::string name, std::uint64_t& target, std::string help, std::uint64_t least,
                   std::uint64_t most) {
  custom(std::move(name), "SIZE", format_size(target), std::move(help),
         into(target, [least, most](std::string_view text) -> Result<std::uint64_t> {
           auto bytes = parse_size(text);
           if (bytes && *bytes < least) {
             return invalid(fmt::format("the least is {}", format_size(least)));
           }
           if (bytes && *bytes > most) {
             return invalid(fmt::format("the most is {}", format_size(most)));
           }
           return bytes;
         }));
}

void Options::duration(std::string name, std::chrono::nanoseconds& target, std::string help,
                       std::chrono::nanoseconds least) {
  custom(std::move(name), "TIME", format_duration(target), std::move(help),
         into(target, [least](auto text) { return parse_duration_from(text, least); }));
}

void Options::argument(std::string placeholder, std::string help, Reader read, Count count) {
  arguments_.push_back({std::move(placeholder), std::move(help), std::move(read), count});
}

void Options::argument(std::string placeholder, std::string& target, std::string help,
                       Count count) {
  const auto copy = [](std::string_view text) { return Result<std::string>(std::string(text)); };
  argument(std::move(placeholder), std::move(help), into(target, copy), count);
}

void Options::config_file() {
  text("config", "FILE", config_path_,
       "Read flags from a file of `name = value` lines; the command line overrides it");
}

Options::Flag* Options::find(std::string_view name) {
  const auto found = std::ranges::find(flags_, name, &Flag::name);
  return found == flags_.end() ? nullptr : &*found;
}

std::string Options::hint(std::string_view name, std::string_view dashes) const {
  const auto meant = closest(name, names_of(flags_));
  return meant ? fmt::format("did you mean {}{}?", dashes, *meant) : "see --help";
}

Result<> Options::set_flag(const std::string& name, std::string_view value) {
  Flag* flag = find(name);
  if (flag == nullptr) {
    return invalid(fmt::format("unknown flag --{}; {}", name, hint(name, "--")));
  }
  if (std::exchange(flag->given, true)) {
    return invalid(fmt::format("--{} is given twice", name));
  }
  // The parser takes a mistyped flag for the value that is missing before it.
  if (value.starts_with("--")) {
    return invalid(fmt::format("--{} needs a value before {}", name, value));
  }
  if (const auto read = flag->read(value); !read) {
    return invalid(fmt::format("--{} '{}': {}", name, value, read.error().message));
  }
  return {};
}

Result<> Options::set_arguments(const std::vector<std::string>& values) {
  if (values.size() > arguments_.size()) {
    const std::string& extra = values[arguments_.size()];
    return invalid(
        fmt::format("unexpected argument '{}'; {}", extra,
                    extra.starts_with('-') ? hint(extra.substr(1), "--") : "see --help"));
  }
  for (std::size_t i = 0; i < arguments_.size(); ++i) {
    const Argument& argument = arguments_[i];
    if (i >= values.size()) {
      return argument.count == Count::optional
                 ? Result<>()
                 : invalid(fmt::format("{} is missing; see --help", argument.placeholder));
    }
    if (const auto read = argument.read(values[i]); !read) {
      return invalid(
          fmt::format("{} '{}': {}", argument.placeholder, values[i], read.error().message));
    }
  }
  return {};
}

Result<> Options::parse(std::span<const std::string> words) {
  po::options_description description;
  for (const Flag& flag : flags_) {
    description.add_options()(flag.name.c_str(), new po::untyped_value(flag.placeholder.empty()));
  }
  std::vector<po::option> parsed;
  try {
    parsed = po::command_line_parser(std::vector<std::string>(words.begin(), words.end()))
                 .options(description)
                 .style(flag_style)
                 .allow_unregistered()
                 .run()
                 .options;
  } catch (const po::error& error) {
    return invalid(error.what());
  }
  std::vector<std::string> positional;
  for (const po::option& option : parsed) {
    if (option.position_key >= 0) {
      positional.push_back(option.value.empty() ? "" : option.value.front());
    } else {
      FAWN_RETURN_IF_ERROR(
          set_flag(option.string_key, option.value.empty() ? "true" : option.value.front()));
    }
  }
  FAWN_RETURN_IF_ERROR(set_arguments(positional));
  std::vector<std::string> seen;
  const auto read = [this, &seen](std::string_view line) { return read_setting(line, seen); };
  return config_path_.empty() ? Result<>() : for_each_line(config_path_, read);
}

Result<> Options::read_setting(std::string_view line, std::vector<std::string>& seen) {
  const std::size_t equals = line.find('=');
  if (equals == std::string_view::npos) {
    return invalid(fmt::format("expected `name = value`, found '{}'", line));
  }
  std::string name = lower_case(trim(line.substr(0, equals)));
  std::replace(name.begin(), name.end(), '_', '-');
  const std::string_view value = unquote(trim(line.substr(equals + 1)));
  const Flag* flag = find(name);
  if (flag == nullptr || name == "config") {
    return invalid(fmt::format("unknown setting '{}'; {}", name,
                               flag == nullptr ? hint(name, "") : "files cannot be nested"));
  }
  if (std::find(seen.begin(), seen.end(), name) != seen.end()) {
    return invalid(fmt::format("{} is set twice", name));
  }
  seen.push_back(name);
  if (const auto read = flag->given ? Result<>() : flag->read(value); !read) {
    return invalid(fmt::format("{} '{}': {}", name, value, read.error().message));
  }
  return {};
}

std::string Options::synopsis() const {
  std::string text = "[OPTIONS]";
  for (const Argument& argument : arguments_) {
    text += argument.count == Count::one ? fmt::format(" {}", argument.placeholder)
                                         : fmt::format(" [{}]", argument.placeholder);
  }
  return text;
}

std::string Options::reference() const {
  std::string text = arguments_.empty() ? "" : "\nArguments:\n";
  for (const Argument& argument : arguments_) {
    text += help_entry(argument.placeholder, argument.help);
  }
  text += "\nOptions:\n";
  for (const Flag& flag : flags_) {
    text += help_entry(trim(fmt::format("--{} {}", flag.name, flag.placeholder)), flag.described());
  }
  return text + help_entry("--help", "Show this help");
}

}  // namespace fawn::tools
