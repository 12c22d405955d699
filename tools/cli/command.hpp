#pragma once

#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "tools/cli/options.hpp"

namespace fawn::tools {

/// The exit status, as grep has it.
enum class Exit {
  success = 0,
  negative = 1,  ///< The command ran and the answer is no: a key is absent, a check found faults.
  error = 2
};

/// One run of a subcommand. Its members hold the defaults, and then what the user gave.
class Command {
public:
  virtual ~Command() = default;
  virtual void declare(Options& options) = 0;
  /// An error is printed as one line and ends the process with Exit::error.
  virtual Result<Exit> run() = 0;
};

struct Subcommand {
  std::string name;     ///< One word, or a group and a word: "store verify".
  std::string summary;  ///< One line, without a full stop.
  std::string example;  ///< Whole command lines, one a line.
  std::function<std::unique_ptr<Command>()> make;
};

template <class Kind>
Subcommand subcommand(std::string name, std::string summary, std::string example) {
  return {std::move(name), std::move(summary), std::move(example),
          [] { return std::make_unique<Kind>(); }};
}

/// Finds the subcommand that `words` name, and runs it or prints its help.
Exit dispatch(const std::vector<Subcommand>& subcommands, std::span<const std::string> words);

}  // namespace fawn::tools
