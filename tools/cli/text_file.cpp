#include "tools/cli/text_file.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "tools/cli/line_reader.hpp"
#include "tools/cli/text.hpp"
#include "tools/cli/units.hpp"

namespace fawn::tools {
namespace {

constexpr std::size_t written_line_bytes_max = std::size_t{1} << 20;

/// Undoes what editors and pasting from a page do to plain text.
std::string normalize(std::string_view text) {
  constexpr std::array<std::pair<std::string_view, std::string_view>, 8> replacements{
      {{"\x1a", ""},
       {"\ufeff", ""},
       {"\u200b", ""},
       {"\u00a0", " "},
       {"\u201c", "\""},
       {"\u201d", "\""},
       {"\u2018", "'"},
       {"\u2019", "'"}}};
  std::string plain;
  while (!text.empty()) {
    const auto* found = std::ranges::find_if(
        replacements, [text](const auto& pair) { return text.starts_with(pair.first); });
    plain += found == replacements.end() ? text.substr(0, 1) : found->second;
    text.remove_prefix(found == replacements.end() ? 1 : found->first.size());
  }
  return plain;
}

/// A comment starts at a `#` that begins a word outside double quotes.
std::string_view without_comment(std::string_view line) {
  bool quoted = false;
  for (std::size_t i = 0; i < line.size(); ++i) {
    quoted = quoted != (line[i] == '"');
    if (line[i] == '#' && !quoted && (i == 0 || line[i - 1] == ' ' || line[i - 1] == '\t')) {
      return line.substr(0, i);
    }
  }
  return line;
}

}  // namespace

Result<std::string> read_file(const std::string& path, std::size_t bytes_max) {
  FAWN_LET_OR_RETURN(input, Input::open(path));
  FAWN_LET_OR_RETURN(bytes, input->take(bytes_max + 1));
  if (bytes->size() > bytes_max) {
    return invalid(
        fmt::format("{} is longer than the limit of {}", input->name(), format_size(bytes_max)));
  }
  return std::string(*bytes);
}

Result<> for_each_line(const std::string& path,
                       const std::function<Result<>(std::string_view)>& visit) {
  FAWN_LET_OR_RETURN(input, Input::open(path));
  LineReader lines(*input, {.line_bytes_max = written_line_bytes_max});
  while (true) {
    if (const auto more = lines.next(); !more || !*more) {
      return more ? Result<>() : more.error();
    }
    const std::string plain = normalize(lines.text());
    const std::string_view line = trim(without_comment(plain));
    if (const auto visited = line.empty() ? Result<>() : visit(line); !visited) {
      return lines.error(visited.error().message);
    }
  }
}

}  // namespace fawn::tools
