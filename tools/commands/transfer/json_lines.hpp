#pragma once

#include <memory>

#include "tools/cli/line_reader.hpp"
#include "tools/commands/transfer/items.hpp"

/// One object a line, as `fawn store dump --json` also writes them.
namespace fawn::tools::transfer {

std::unique_ptr<ItemFormat> json_lines_format();
std::unique_ptr<ItemSource> read_json_lines(LineReader& lines);

}  // namespace fawn::tools::transfer
