#include "tools/commands/transfer/fields.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <boost/algorithm/hex.hpp>
#include <cctype>

#include "actors/item/number.hpp"
#include "store/engine.hpp"
#include "tools/cli/text.hpp"
#include "tools/cli/units.hpp"

namespace fawn::tools::transfer {
namespace {

/// In 1973. A lower expiry is in seconds or is a time to live, and would drop its item unseen.
constexpr std::int64_t expires_ms_min = 100'000'000'000;

std::string_view name_of(Field field) {
  return field_names[static_cast<std::size_t>(field)];
}

/// Takes the `.0` that a spreadsheet or a data frame adds, but no exponent, which has lost digits.
template <class Integer>
std::optional<Integer> whole_number(std::string_view text) {
  const std::size_t point = text.find('.');
  if (text.substr(std::min(point, text.size())) == ".0" ||
      text.substr(std::min(point, text.size())) == ".00") {
    text = text.substr(0, point);
  }
  if (text.find_first_not_of("0123456789") != std::string_view::npos) {
    return std::nullopt;
  }
  return text.empty() ? std::optional<Integer>(0) : actors::parse_number<Integer>(text);
}

Error unexpected(Field field, std::string_view text, std::string_view wanted) {
  return invalid(fmt::format("{} is {}; expected {}", name_of(field), excerpt(text), wanted));
}

/// Whole seconds, or a time with its unit. 0 is never.
std::optional<std::chrono::milliseconds> parse_ttl(std::string_view text) {
  if (const auto seconds = whole_number<std::uint32_t>(text)) {
    return std::chrono::seconds(*seconds);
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

Result<> Fields::take(Item& item) {
  auto converted = convert(item);
  texts_ = {};
  return converted;
}

Result<> Fields::convert(Item& item) {
  if (auto taken = take_bytes(Field::key, Field::key_hex, item.key); !taken) {
    return taken;
  }
  if (item.key.empty() || item.key.size() > store::key_bytes_max) {
    return invalid(fmt::format("a key has 1 to {} bytes, and this one has {}", store::key_bytes_max,
                               item.key.size()));
  }
  if (auto taken = take_bytes(Field::value, Field::value_hex, item.value); !taken) {
    return taken;
  }
  const auto flags = whole_number<std::uint32_t>(number(Field::flags));
  if (!flags) {
    return unexpected(Field::flags, number(Field::flags), "a whole number from 0 to 4294967295");
  }
  const auto expires_ms = whole_number<std::int64_t>(number(Field::expires_ms));
  if (!expires_ms || (*expires_ms != 0 && *expires_ms < expires_ms_min)) {
    return unexpected(Field::expires_ms, number(Field::expires_ms),
                      "a Unix time in milliseconds with all its digits, or 0 for never");
  }
  const auto ttl = parse_ttl(number(Field::ttl));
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
