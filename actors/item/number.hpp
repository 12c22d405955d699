#pragma once

#include <charconv>
#include <optional>
#include <string_view>

namespace fawn::actors {

/// Reads a decimal number as memcached does: white space and a plus sign may come before it, and
/// it ends at white space. Nothing if there is no such number or `Integer` cannot hold it.
template <class Integer>
std::optional<Integer> parse_number(std::string_view text) {
  const auto blank = [](char c) { return c == ' ' || (c >= '\t' && c <= '\r'); };
  while (!text.empty() && blank(text.front())) {
    text.remove_prefix(1);
  }
  if (text.starts_with('+') && !text.starts_with("+-")) {
    text.remove_prefix(1);
  }
  Integer number = 0;
  const char* end = text.data() + text.size();
  const auto parsed = std::from_chars(text.data(), end, number);
  if (parsed.ec != std::errc{} || (parsed.ptr != end && !blank(*parsed.ptr))) {
    return std::nullopt;
  }
  return number;
}

}  // namespace fawn::actors
