#pragma once

#include "tools/cli/command.hpp"

namespace fawn::tools::planning {

Subcommand plan_command();
Subcommand examples_command();
Subcommand profile_command();

}  // namespace fawn::tools::planning
