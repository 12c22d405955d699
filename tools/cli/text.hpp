#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "store/fallible.hpp"

namespace fawn::tools {

/// An error in what the user gave.
Error invalid(std::string message);

inline constexpr std::string_view byte_order_mark = "\ufeff";

bool is_utf8(std::string_view bytes);
std::string_view trim(std::string_view text);
/// Also takes off what cannot be seen in a cell or a line: no-break and zero-width spaces, a
/// byte-order mark, and the Ctrl-Z that ends a DOS file.
std::string_view trim_blanks(std::string_view text);
inline bool is_blank(std::string_view text) {
  return trim_blanks(text).empty();
}
/// Without one pair of enclosing quotes.
std::string_view unquote(std::string_view text);
std::string lower_case(std::string_view text);
/// Keeps empty parts, so there is always at least one.
std::vector<std::string_view> split(std::string_view text, char separator);
/// With control characters escaped, so that it stays on one line and cannot drive a terminal.
std::string printable(std::string_view text);
/// The word that `typed` is most likely a slip for, if any is near.
std::optional<std::string> closest(std::string_view typed, const std::vector<std::string>& known);
/// Some of `known`, with commas between.
Result<std::vector<std::string>> parse_subset(std::string_view text,
                                              const std::vector<std::string>& known);

using Table = std::vector<std::vector<std::string>>;
/// Lines of left-aligned columns.
std::string format_table(const Table& rows);

/// Makes a parser of one value into one of a list, with commas between.
template <class Item, class Parse>
auto list_of(Parse parse) {
  return [parse](std::string_view text) -> Result<std::vector<Item>> {
    std::vector<Item> items;
    for (const std::string_view part : split(text, ',')) {
      FAWN_LET_OR_RETURN(item, parse(trim(part)));
      items.push_back(*item);
    }
    return items;
  };
}

template <class Named>
std::vector<std::string> names_of(const std::vector<Named>& all) {
  std::vector<std::string> names;
  names.reserve(all.size());
  for (const Named& one : all) {
    names.emplace_back(one.name);
  }
  return names;
}

}  // namespace fawn::tools
