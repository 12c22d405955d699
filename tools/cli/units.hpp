#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

#include "store/fallible.hpp"

namespace fawn::tools {

Result<std::uint64_t> parse_count(std::string_view text, std::uint64_t least, std::uint64_t most);
/// parse_count() with its limits bound.
inline auto count_in(std::uint64_t least, std::uint64_t most) {
  return [least, most](std::string_view text) { return parse_count(text, least, most); };
}
Result<double> parse_real(std::string_view text, double least, double most);
/// K, M, G, T and P, alone or with `iB`, are powers of 1024; with `B` they are powers of 1000.
Result<std::uint64_t> parse_size(std::string_view text);
/// So many a second, where K, M and G are powers of 1000.
Result<double> parse_rate(std::string_view text);
/// A number and one of ns, us, ms, s, m, h and d. Only 0 needs no unit.
Result<std::chrono::nanoseconds> parse_duration(std::string_view text);
Result<std::chrono::nanoseconds> parse_duration_from(std::string_view text,
                                                     std::chrono::nanoseconds least);

/// Rounded for people: `1.5 GiB`, `250ms`.
std::string format_size(std::uint64_t bytes);
std::string format_duration(std::chrono::nanoseconds time);
/// RFC 3339, in UTC.
std::string format_time(std::int64_t unix_ms);

}  // namespace fawn::tools
