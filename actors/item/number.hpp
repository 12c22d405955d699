#pragma once

#include <charconv>
#include <cstdint>
#include <optional>
#include <string>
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

/// Reads an integer as Redis does: only in the form in which it would be written.
inline std::optional<std::int64_t> parse_integer(std::string_view text) {
  std::int64_t number = 0;
  const char* end = text.data() + text.size();
  const auto parsed = std::from_chars(text.data(), end, number);
  const bool padded = (text.starts_with('0') && text.size() > 1) || text.starts_with("-0");
  return parsed.ec != std::errc{} || parsed.ptr != end || padded ? std::nullopt
                                                                 : std::optional(number);
}

/// Reads a real number as Redis does: in any of C's forms, with nothing around it. It may be
/// infinite, but not NaN.
std::optional<long double> parse_real(std::string_view text);
/// To 17 decimal places, without the zeros at the end.
std::string format_real(long double number);

}  // namespace fawn::actors
