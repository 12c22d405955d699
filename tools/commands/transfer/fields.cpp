#include "tools/commands/transfer/fields.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <boost/algorithm/hex.hpp>
#include <cctype>
#include <limits>

#include "store/engine.hpp"
#include "tools/cli/text.hpp"
#include "tools/cli/units.hpp"
#include "tools/commands/transfer/whole_number.hpp"

namespace fawn::tools::transfer {
namespace {

/// In 1973. A lower expiry is in seconds or is a time to live, and would drop its item unseen.
constexpr std::int64_t expires_ms_min = 100'000'000'000;

std::string_view name_of(Field field) {
  return field_names[static_cast<std::size_t>(field)];
}

Error unexpected(Field field, std::string_view text, std::string_view wanted) {
  return invalid(fmt::format("{} is {}; expected {}", name_of(field), excerpt(text), wanted));
}

/// For a field in which every digit counts.
template <class Integer>
Result<Integer> exact_number(Field field, std::string_view text, std::uint64_t least,
                             std::string_view wanted) {
  const auto number = parse_whole_number(text);
  if (!number || (number->value != 0 && number->value < least) ||
      number->value > std::uint64_t{std::numeric_limits<Integer>::max()}) {
    return unexpected(field, text, wanted);
  }
  if (number->may_be_rounded) {
    return invalid(
        fmt::format("{} is {}, and a spreadsheet may have rounded its last digits away; format "
                    "the column as a number with no exponent, and save it again",
                    name_of(field), excerpt(text)));
  }
  return static_cast<Integer>(number->value);
}

/// Whole seconds, or a time with its unit. 0 is never.
std::optional<std::chrono::milliseconds> parse_ttl(std::string_view text, Remarks& remarks) {
  if (const auto seconds = parse_whole_number(text);
      seconds && seconds->value <= std::numeric_limits<std::uint32_t>::max()) {
    if (seconds->may_be_rounded) {
      remarks.note("Took each ttl with an exponent as written; a spreadsheet may have rounded it.");
    }
    return std::chrono::seconds(seconds->value);
  }
  const auto time = parse_duration(text);
  return time ? std::optional(std::chrono::ceil<std::chrono::milliseconds>(*time)) : std::nullopt;
}

}  // namespace

std::optional<Field> field_named(std::string_view name) {
  const auto same = [](char typed, char known) {
    return std::tolower(static_cast<unsigned char>(typed)) == known ||
           (known == '_' && (typed == ' ' || typed == '-'));
  };
  name = trim(name);
  for (std::size_t i = 0; i < field_names.size(); ++i) {
    if (std::ranges::equal(name, field_names[i], same)) {
      return static_cast<Field>(i);
    }
  }
  return std::nullopt;
}

Result<> Fields::take(Item& item, Remarks& remarks) {
  auto converted = convert(item, remarks);
  texts_ = {};
  return converted;
}

Result<> Fields::convert(Item& item, Remarks& remarks) {
  FAWN_RETURN_IF_ERROR(take_bytes(Field::key, Field::key_hex, item.key));
  if (item.key.empty() || item.key.size() > store::key_bytes_max) {
    return invalid(fmt::format("a key has 1 to {} bytes, and this one has {}", store::key_bytes_max,
                               item.key.size()));
  }
  FAWN_RETURN_IF_ERROR(take_bytes(Field::value, Field::value_hex, item.value));
  FAWN_LET_OR_RETURN(flags, exact_number<std::uint32_t>(Field::flags, number(Field::flags), 0,
                                                        "a whole number from 0 to 4294967295"));
  FAWN_LET_OR_RETURN(expires_ms,
                     exact_number<std::int64_t>(
                         Field::expires_ms, number(Field::expires_ms), expires_ms_min,
                         "a Unix time in milliseconds with all its digits, or 0 for never"));
  const auto ttl = parse_ttl(number(Field::ttl), remarks);
  if (!ttl) {
    return unexpected(Field::ttl, number(Field::ttl),
                      "seconds, a time such as 10m, or 0 for never");
  }
  if (ttl->count() != 0 && *expires_ms != 0) {
    return invalid("both ttl and expires_ms are given; keep one");
  }
  item.flags = *flags;
  item.expires_ms = ttl->count() != 0 ? unix_ms() + ttl->count() : *expires_ms;
  return {};
}

Result<> Fields::take_bytes(Field plain, Field hex, std::string& bytes) {
  std::optional<std::string>& text = (*this)[plain];
  std::string_view digits = number(hex);
  if (!text && !(*this)[hex]) {
    return invalid(fmt::format("there is no {}", name_of(plain)));
  }
  bytes = std::move(text).value_or("");
  if (!bytes.empty() && !digits.empty()) {
    return invalid(fmt::format("both {} and {} are given; keep one", name_of(plain), name_of(hex)));
  }
  digits.remove_prefix(digits.starts_with("0x") ? 2 : 0);
  try {
    boost::algorithm::unhex(digits.begin(), digits.end(), std::back_inserter(bytes));
  } catch (const boost::algorithm::hex_decode_error&) {
    return unexpected(hex, digits, "pairs of hexadecimal digits");
  }
  return {};
}

std::string_view Fields::number(Field field) {
  const std::optional<std::string>& text = (*this)[field];
  return text ? trim(*text) : std::string_view();
}

}  // namespace fawn::tools::transfer
