#include "tools/cli/units.hpp"

#include <fmt/chrono.h>

#include <array>
#include <charconv>
#include <cmath>
#include <optional>
#include <span>

#include "tools/cli/text.hpp"

namespace fawn::tools {
namespace {

struct Unit {
  std::string_view name;
  double scale;
};

constexpr std::array<Unit, 17> size_units{{{"", 1},
                                           {"b", 1},
                                           {"k", 0x1p10},
                                           {"kib", 0x1p10},
                                           {"kb", 1e3},
                                           {"m", 0x1p20},
                                           {"mib", 0x1p20},
                                           {"mb", 1e6},
                                           {"g", 0x1p30},
                                           {"gib", 0x1p30},
                                           {"gb", 1e9},
                                           {"t", 0x1p40},
                                           {"tib", 0x1p40},
                                           {"tb", 1e12},
                                           {"p", 0x1p50},
                                           {"pib", 0x1p50},
                                           {"pb", 1e15}}};
constexpr std::array<Unit, 4> rate_units{{{"", 1}, {"k", 1e3}, {"m", 1e6}, {"g", 1e9}}};
constexpr std::array<Unit, 6> shown_size_units{{{" B", 1},
                                                {" KiB", 0x1p10},
                                                {" MiB", 0x1p20},
                                                {" GiB", 0x1p30},
                                                {" TiB", 0x1p40},
                                                {" PiB", 0x1p50}}};
constexpr std::array<Unit, 7> time_units{
    {{"ns", 1}, {"us", 1e3}, {"ms", 1e6}, {"s", 1e9}, {"m", 6e10}, {"h", 36e11}, {"d", 864e11}}};

/// Leaves room to add two amounts in 63 bits.
constexpr double amount_max = 0x1p61;

std::optional<std::uint64_t> parse_amount(std::string_view text, std::span<const Unit> units) {
  double number = 0;
  const auto [rest, error] =
      std::from_chars(text.begin(), text.end(), number, std::chars_format::fixed);
  const std::string name = lower_case(trim(std::string_view(rest, text.end())));
  for (const Unit& unit : units) {
    if (error == std::errc() && unit.name == name && number >= 0 &&
        number * unit.scale <= amount_max) {
      return std::llround(number * unit.scale);
    }
  }
  return std::nullopt;
}

std::string format_amount(double amount, std::span<const Unit> rising) {
  Unit best = rising.front();
  for (const Unit& unit : rising) {
    best = amount >= unit.scale ? unit : best;
  }
  return fmt::format("{}{}", std::round(amount / best.scale * 10) / 10, best.name);
}

}  // namespace

Result<std::uint64_t> parse_count(std::string_view text, std::uint64_t least, std::uint64_t most) {
  std::uint64_t count = 0;
  const auto [rest, error] = std::from_chars(text.begin(), text.end(), count);
  if (error != std::errc() || rest != text.end() || count < least || count > most) {
    return invalid(fmt::format("expected a whole number from {} to {}", least, most));
  }
  return count;
}

Result<double> parse_real(std::string_view text, double least, double most) {
  double number = 0;
  const auto [rest, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || rest != text.end() || !(number >= least && number <= most)) {
    return invalid(
        fmt::format("expected a number from {} to {}, with a point for decimals", least, most));
  }
  return number;
}

Result<std::uint64_t> parse_size(std::string_view text) {
  if (const auto bytes = parse_amount(text, size_units)) {
    return *bytes;
  }
  return invalid("expected a size such as 4096, 64K, 1.5M or 20G");
}

Result<double> parse_rate(std::string_view text) {
  if (const auto rate = parse_amount(text, rate_units); rate && *rate > 0 && *rate <= 1e12) {
    return static_cast<double>(*rate);
  }
  return invalid("expected a rate from 1 to 1000G, such as 250, 35K or 1.5M");
}

Result<std::chrono::nanoseconds> parse_duration(std::string_view text) {
  if (const auto time = parse_amount(text == "0" ? "0s" : text, time_units)) {
    return std::chrono::nanoseconds(*time);
  }
  return invalid("expected a time with its unit, such as 250ms, 1.5s, 10m or 2h");
}

Result<std::chrono::nanoseconds> parse_duration_from(std::string_view text,
                                                     std::chrono::nanoseconds least) {
  auto time = parse_duration(text);
  return time && *time < least ? invalid(fmt::format("the least is {}", format_duration(least)))
                               : time;
}

std::string format_size(std::uint64_t bytes) {
  return format_amount(static_cast<double>(bytes), shown_size_units);
}

std::string format_duration(std::chrono::nanoseconds time) {
  return time.count() == 0 ? "0s" : format_amount(static_cast<double>(time.count()), time_units);
}

std::string format_time(std::int64_t unix_ms) {
  return fmt::format("{:%FT%T}.{:03}Z", fmt::gmtime(unix_ms / 1000), unix_ms % 1000);
}

}  // namespace fawn::tools
