#include "tools/cli/text_file.hpp"

#include <fmt/core.h>
#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <memory>

#include "tools/cli/text.hpp"
#include "tools/cli/units.hpp"

namespace fawn::tools {
namespace {

using namespace std::string_view_literals;

constexpr std::size_t text_bytes_max = std::size_t{16} << 20;

/// Without a byte-order mark, the zero half of a first ASCII letter gives UTF-16 away.
const char* encoding_of(std::string_view bytes) {
  if (bytes.starts_with("\xff\xfe\0\0"sv) || bytes.starts_with("\0\0\xfe\xff"sv)) {
    return "UTF-32";
  }
  if (bytes.starts_with("\xff\xfe") || bytes.starts_with("\xfe\xff")) {
    return "UTF-16";
  }
  if (bytes.size() >= 2 && (bytes[0] == 0) != (bytes[1] == 0)) {
    return bytes[0] == 0 ? "UTF-16BE" : "UTF-16LE";
  }
  return "UTF-8";
}

Result<std::string> decode(std::string bytes, const std::string& path) {
  const char* encoding = encoding_of(bytes);
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (converter == reinterpret_cast<iconv_t>(-1)) {
    return invalid(fmt::format("{}: cannot read {} here; save the file as UTF-8", path, encoding));
  }
  std::string text(2 * bytes.size(), '\0');
  char* from = bytes.data();
  char* to = text.data();
  std::size_t unread = bytes.size();
  std::size_t room = text.size();
  iconv(converter, &from, &unread, &to, &room);
  iconv_close(converter);
  text.resize(text.size() - room);
  if (unread > 0 || text.find('\0') != std::string::npos) {
    text.resize(std::min(text.size(), text.find('\0')));
    return invalid(fmt::format("{}:{}: this is not {} text; save the file as UTF-8", path,
                               std::count(text.begin(), text.end(), '\n') + 1, encoding));
  }
  return text;
}

/// Undoes what editors and pasting from a page do to plain text.
std::string normalize(std::string_view text) {
  constexpr std::array<std::pair<std::string_view, std::string_view>, 10> replacements{
      {{"\r\n", "\n"},
       {"\r", "\n"},
       {"\x1a", ""},
       {"\ufeff", ""},
       {"\u200b", ""},
       {"\u00a0", " "},
       {"\u201c", "\""},
       {"\u201d", "\""},
       {"\u2018", "'"},
       {"\u2019", "'"}}};
  std::string plain;
  while (!text.empty()) {
    const auto* found =
        std::find_if(replacements.begin(), replacements.end(),
                     [text](const auto& pair) { return text.starts_with(pair.first); });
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
  const std::string name = path == "-" ? "standard input" : path;
  const auto unreadable = [&name] {
    return Error{ErrorCode::io, fmt::format("cannot read {}: {}", name, std::strerror(errno))};
  };
  const std::shared_ptr<std::FILE> file(path == "-" ? stdin : std::fopen(path.c_str(), "rb"),
                                        [](std::FILE* opened) {
                                          if (opened != nullptr && opened != stdin) {
                                            std::fclose(opened);
                                          }
                                        });
  if (!file) {
    return unreadable();
  }
  std::string bytes;
  std::array<char, 65536> block;
  while (const std::size_t count = std::fread(block.data(), 1, block.size(), file.get())) {
    bytes.append(block.data(), count);
    if (bytes.size() > bytes_max) {
      return invalid(
          fmt::format("{} is longer than the limit of {}", name, format_size(bytes_max)));
    }
  }
  if (std::ferror(file.get()) != 0) {
    return unreadable();
  }
  return bytes;
}

Result<> for_each_line(const std::string& path,
                       const std::function<Result<>(std::string_view)>& visit) {
  auto bytes = read_file(path, text_bytes_max);
  const auto decoded = bytes ? decode(*std::move(bytes), path) : bytes.error();
  if (!decoded) {
    return decoded.error();
  }
  const std::string text = normalize(*decoded);
  std::size_t number = 0;
  for (const std::string_view written : split(text, '\n')) {
    ++number;
    const std::string_view line = trim(without_comment(written));
    if (const auto visited = line.empty() ? Result<>() : visit(line); !visited) {
      return invalid(fmt::format("{}:{}: {}", path, number, visited.error().message));
    }
  }
  return {};
}

}  // namespace fawn::tools
