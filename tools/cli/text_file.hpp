#pragma once

#include <functional>
#include <string>
#include <string_view>

#include "fawn/result.hpp"

namespace fawn::tools {

/// The bytes of a file, or of standard input for `-`. More than `bytes_max` is an error.
Result<std::string> read_file(const std::string& path, std::size_t bytes_max);

/// Reads a small file that a person wrote: UTF-8, UTF-16 or UTF-32, with any line ends. Lines come
/// trimmed and in UTF-8, without blank ones and `#` comments. An error gains the file and the line.
Result<> for_each_line(const std::string& path,
                       const std::function<Result<>(std::string_view)>& visit);

}  // namespace fawn::tools
