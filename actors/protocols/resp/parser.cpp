#include "actors/protocols/resp/parser.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <limits>

#include "actors/item/number.hpp"
#include "actors/protocols/resp/reply.hpp"

namespace fawn::actors::resp {
namespace {

using StepKind = Parser::Step::Kind;

// These three are Redis's own.
constexpr std::size_t inline_bytes_max = std::size_t{64} << 10;
constexpr std::int64_t bulk_bytes_max = std::int64_t{512} << 20;
constexpr std::int64_t stranger_words_max = 10;

constexpr std::size_t header_bytes_max = 32;
constexpr std::int64_t words_max = 2 * keys_max + 1;
constexpr std::size_t spans_kept = 16;

/// A line such as `*3` or `$5`.
struct Header {
  std::size_t bytes = 0;  ///< With its ending; 0 until that has come.
  std::optional<std::int64_t> number;
};

Header read_header(std::string_view input) {
  const std::string_view text = input.substr(0, header_bytes_max);
  const std::size_t end = std::find(text.begin(), text.end(), '\n') - text.begin();
  if (end == text.size()) {
    return {.bytes = end == header_bytes_max ? end : 0};
  }
  const bool ended = end >= 2 && text[end - 1] == '\r';
  return {end + 1, ended ? parse_integer(text.substr(1, end - 2)) : std::nullopt};
}

bool is_blank(char c) {
  return c == ' ' || (c >= '\t' && c <= '\r');
}

/// Takes what follows a backslash between double quotes. `text` is not empty.
char take_escape(std::string_view& text) {
  unsigned char byte = 0;
  if (text.size() >= 3 && text[0] == 'x' &&
      std::from_chars(text.data() + 1, text.data() + 3, byte, 16).ptr == text.data() + 3) {
    text.remove_prefix(3);
    return static_cast<char>(byte);
  }
  const char letter = text.front();
  text.remove_prefix(1);
  const std::size_t known = std::string_view("nrtba").find(letter);
  return known == std::string_view::npos ? letter : "\n\r\t\b\a"[known];
}

/// Takes the rest of a quoted part, which must end its word.
bool take_quoted(std::string_view& text, char quote, std::string& word) {
  while (!text.empty()) {
    const char c = text.front();
    text.remove_prefix(1);
    if (c == quote) {
      return text.empty() || is_blank(text.front());
    }
    const bool escapes = c == '\\' && !text.empty() && (quote == '"' || text.front() == quote);
    word += escapes ? take_escape(text) : c;
  }
  return false;
}

}  // namespace

Parser::Step Parser::parse(std::string_view input, bool stranger) {
  if (words_left_ != 0) {
    return parse_bulks(input, stranger);
  }
  inline_ = input.front() != '*';
  return inline_ ? parse_inline(input, stranger) : parse_array(input, stranger);
}

void Parser::forget() {
  offset_ = 0;
  spans_.clear();
  if (spans_.capacity() > spans_kept) {
    spans_.shrink_to_fit();
  }
  if (inline_) {
    std::string().swap(unquoted_);
  }
}

Parser::Step Parser::parse_inline(std::string_view input, bool stranger) {
  const std::size_t limit = stranger ? Login::request_bytes_max : inline_bytes_max;
  const std::size_t end = input.substr(0, limit).find('\n', offset_);
  if (end == std::string_view::npos) {
    offset_ = input.size();
    return input.size() < limit ? Step{.bytes = input.size() + 1}
                                : broken("too big inline request");
  }
  return split(input.substr(0, end)) ? Step{StepKind::command, end + 1}
                                     : broken("unbalanced quotes in request");
}

bool Parser::split(std::string_view line) {
  while (!line.empty()) {
    if (is_blank(line.front())) {
      line.remove_prefix(1);
      continue;
    }
    const std::size_t start = unquoted_.size();
    while (!line.empty() && !is_blank(line.front())) {
      const char c = line.front();
      line.remove_prefix(1);
      if (c != '"' && c != '\'') {
        unquoted_ += c;
      } else if (!take_quoted(line, c, unquoted_)) {
        return false;
      }
    }
    spans_.push_back(
        {static_cast<std::uint32_t>(start), static_cast<std::uint32_t>(unquoted_.size() - start)});
  }
  return true;
}

Parser::Step Parser::parse_array(std::string_view input, bool stranger) {
  const Header header = read_header(input);
  if (header.bytes == 0) {
    return {.bytes = input.size() + 1};
  }
  if (!header.number || *header.number > std::numeric_limits<std::int32_t>::max()) {
    return broken("invalid multibulk length");
  }
  if (stranger && *header.number > stranger_words_max) {
    return broken("unauthenticated multibulk length");
  }
  offset_ = header.bytes;
  words_left_ = std::max<std::int64_t>(*header.number, 0);
  return words_left_ > words_max ? refuse(offset_, too_many_keys()) : parse_bulks(input, stranger);
}

Parser::Step Parser::parse_bulks(std::string_view input, bool stranger) {
  while (words_left_ != 0) {
    const Header header = read_header(input.substr(offset_));
    if (header.bytes == 0) {
      return unfinished(input.size() + 1);
    }
    if (input[offset_] != '$') {
      return broken(fmt::format("expected '$', got '{}'", input[offset_]));
    }
    if (!header.number || *header.number < 0 || *header.number > bulk_bytes_max) {
      return broken("invalid bulk length");
    }
    const auto bytes = static_cast<std::size_t>(*header.number);
    const std::size_t end = offset_ + header.bytes + bytes + line_end.size();
    if (stranger && end > Login::request_bytes_max) {
      return broken("unauthenticated bulk length");
    }
    if (skipping_) {
      skipping_ = --words_left_ != 0;
      return {StepKind::skip, end};
    }
    if (bytes > std::max(value_bytes_max_, store::key_bytes_max)) {
      --words_left_;
      return refuse(end, value_too_large(value_bytes_max_));
    }
    if (const std::size_t limit = value_bytes_max_ + command_extra_bytes; end > limit) {
      --words_left_;
      return refuse(end, fmt::format("command too long: the limit is {} bytes", limit));
    }
    if (input.size() < end) {
      return unfinished(end);
    }
    // Redis does not look, and stores whatever a wrong length cuts out.
    if (input.substr(end - line_end.size(), line_end.size()) != line_end) {
      return broken("bulk string does not end where its length says");
    }
    spans_.push_back(
        {static_cast<std::uint32_t>(offset_ + header.bytes), static_cast<std::uint32_t>(bytes)});
    offset_ = end;
    --words_left_;
  }
  return {StepKind::command, offset_};
}

Parser::Step Parser::unfinished(std::size_t bytes) const {
  const std::size_t word_bytes =
      std::max(value_bytes_max_, store::key_bytes_max) + header_bytes_max + line_end.size();
  return {StepKind::unfinished, bytes,
          std::min<std::size_t>(offset_ + words_left_ * word_bytes,
                                value_bytes_max_ + command_extra_bytes + header_bytes_max)};
}

Parser::Step Parser::refuse(std::size_t bytes, std::string cause) {
  cause_ = std::move(cause);
  skipping_ = words_left_ != 0;
  forget();
  return {StepKind::refusal, bytes};
}

Parser::Step Parser::broken(std::string_view cause) {
  cause_ = fmt::format("Protocol error: {}", cause);
  return {StepKind::broken};
}

}  // namespace fawn::actors::resp
