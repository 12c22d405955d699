#pragma once

#include <memory>

#include "tools/cli/line_reader.hpp"
#include "tools/commands/transfer/items.hpp"

/// CSV and TSV, quoted as RFC 4180 and spreadsheets have it.
namespace fawn::tools::transfer {

std::unique_ptr<ItemFormat> table_format(char separator);

/// Finds the header, and from it the separator. `columns` names them, with commas between, for a
/// table that has no header; otherwise it is empty.
std::unique_ptr<ItemSource> read_table(LineReader& lines, std::string columns);

/// Whether a spreadsheet would run the cell as a formula, but for any apostrophes before it. Such a
/// cell gains one apostrophe on its way out, and loses one on its way in.
bool looks_like_formula(std::string_view cell);

}  // namespace fawn::tools::transfer
