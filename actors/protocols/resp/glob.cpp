#include "actors/protocols/resp/glob.hpp"

#include <algorithm>
#include <optional>

namespace fawn::actors::resp {
namespace {

/// Takes what follows a `[`. A class that is never closed ends with the pattern.
bool take_class(std::string_view& pattern, char c) {
  const bool negated = pattern.starts_with('^');
  pattern.remove_prefix(negated ? 1 : 0);
  bool listed = false;
  while (!pattern.empty() && pattern.front() != ']') {
    const bool escaped = pattern.size() >= 2 && pattern[0] == '\\';
    const bool ranged = !escaped && pattern.size() >= 3 && pattern[1] == '-';
    const char from = pattern[escaped ? 1 : 0];
    const char to = ranged ? pattern[2] : from;
    listed = listed || (std::min(from, to) <= c && c <= std::max(from, to));
    pattern.remove_prefix(ranged ? 3 : escaped ? 2 : 1);
  }
  pattern.remove_prefix(pattern.empty() ? 0 : 1);
  return listed != negated;
}

/// Takes the part of the pattern that stands for one byte, and says whether `c` fits it.
bool take_one(std::string_view& pattern, char c) {
  const bool escaped = pattern.size() >= 2 && pattern[0] == '\\';
  const char first = pattern[escaped ? 1 : 0];
  pattern.remove_prefix(escaped ? 2 : 1);
  return !escaped && first == '[' ? take_class(pattern, c)
                                  : first == c || (!escaped && first == '?');
}

}  // namespace

/// Only the latest star is ever given more to cover: it can take over what any earlier one would.
bool matches_glob(std::string_view pattern, std::string_view text) {
  std::optional<std::string_view> after_star;
  std::string_view text_after_star;
  while (!text.empty()) {
    if (pattern.starts_with('*')) {
      pattern.remove_prefix(1);
      after_star = pattern;
      text_after_star = text;
    } else if (!pattern.empty() && take_one(pattern, text.front())) {
      text.remove_prefix(1);
    } else if (after_star) {
      pattern = *after_star;
      text_after_star.remove_prefix(1);
      text = text_after_star;
    } else {
      return false;
    }
  }
  return pattern.find_first_not_of('*') == std::string_view::npos;
}

}  // namespace fawn::actors::resp
