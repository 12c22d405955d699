#include "actors/item/number.hpp"

#include <array>
#include <cctype>
#include <cerrno>
#include <cmath>
#include <cstdio>
#include <cstdlib>

namespace fawn::actors {
namespace {

/// Holds the largest long double written out in full.
constexpr std::size_t real_bytes_max = 5 << 10;

}  // namespace

std::optional<long double> parse_real(std::string_view text) {
  if (text.empty() || text.size() >= real_bytes_max ||
      std::isspace(static_cast<unsigned char>(text.front())) != 0) {
    return std::nullopt;
  }
  const std::string terminated(text);
  char* end = nullptr;
  errno = 0;
  const long double number = std::strtold(terminated.c_str(), &end);
  const bool out_of_range = errno == ERANGE && (std::isinf(number) || number == 0);
  if (end != terminated.c_str() + terminated.size() || out_of_range || std::isnan(number)) {
    return std::nullopt;
  }
  return number;
}

std::string format_real(long double number) {
  std::array<char, real_bytes_max> digits;
  std::snprintf(digits.data(), digits.size(), "%.17Lf", number);
  std::string_view text = digits.data();
  text = text.substr(0, text.find_last_not_of('0') + 1);
  text.remove_suffix(text.ends_with('.') ? 1 : 0);
  return std::string(text == "-0" ? "0" : text);
}

}  // namespace fawn::actors
