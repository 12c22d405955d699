#pragma once

#include "tools/cli/command.hpp"

/// What other programs show of the command line, made from the subcommands' own options.
namespace fawn::tools {

/// In roff, for section 1.
std::string man_page(const std::vector<Subcommand>& subcommands, std::string_view version);
std::string bash_completion(const std::vector<Subcommand>& subcommands);

}  // namespace fawn::tools
