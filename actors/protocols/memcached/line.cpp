#include "actors/protocols/memcached/line.hpp"

#include <algorithm>

namespace fawn::actors::memcached {

void refuse_command(std::string_view error, const Context& context, Pipeline& pipeline,
                    bool quiet) {
  if (error == unknown_command) {
    context.note_refusal("a memcached command is unknown, or has too few or too many words");
  } else if (error == bad_format) {
    context.note_refusal("a memcached command is malformed, or has a key of over 250 bytes");
  } else if (error != too_large) {  // That one is logged where it is counted.
    context.note_refusal(
        std::string("a memcached command got ").append(error.substr(0, error.find('\r'))));
  }
  if (!quiet) {
    pipeline.push_reply(error);
  }
}

std::optional<Operation::Kind> storage_kind(std::string_view name) {
  using Kind = Operation::Kind;
  constexpr std::array<std::pair<std::string_view, Kind>, 6> kinds{{{"set", Kind::set},
                                                                    {"cas", Kind::set},
                                                                    {"add", Kind::add},
                                                                    {"replace", Kind::replace},
                                                                    {"append", Kind::append},
                                                                    {"prepend", Kind::prepend}}};
  for (const auto& [known, kind] : kinds) {
    if (name == known) {
      return kind;
    }
  }
  return std::nullopt;
}

Line::Line(std::string_view input, std::string_view text, std::size_t bytes)
    : input_(input), bytes_(bytes) {
  for (auto word = take_word(text); !word.empty(); word = take_word(text)) {
    size_ = std::min(size_ + 1, words_.size());
    words_[size_ - 1] = word;
  }
}

Decoded Line::taken_with_value(std::uint64_t value_bytes) const {
  constexpr std::uint64_t endless = std::uint64_t{1} << 62;
  return {.consumed = bytes_ + std::min(value_bytes, endless) + line_end.size()};
}

Line::Value Line::value(std::uint64_t value_bytes, Context& context) const {
  const Decoded whole = taken_with_value(value_bytes);
  if (value_bytes > context.value_bytes_max()) {
    context.count_too_large();
    return {.error = too_large, .decoded = whole};
  }
  if (input_.size() < whole.consumed) {
    return {.decoded = {.wanted = whole.consumed}};
  }
  if (input_.substr(bytes_ + value_bytes, line_end.size()) != line_end) {
    // The length was wrong, so there is no telling where the value ends and commands begin.
    return {.error = "CLIENT_ERROR bad data chunk\r\n", .decoded = {.closes = true}};
  }
  return {.bytes = input_.substr(bytes_, value_bytes), .decoded = whole};
}

bool append_error(const Outcome& outcome, std::string& output) {
  switch (outcome.status) {
    case Outcome::Status::not_numeric:
      output += "CLIENT_ERROR cannot increment or decrement non-numeric value\r\n";
      return true;
    case Outcome::Status::too_large:
      output += too_large;
      return true;
    case Outcome::Status::failed:
    case Outcome::Status::unknown:
      output.append("SERVER_ERROR ").append(cause_of_failure(outcome)).append(line_end);
      return true;
    default:
      return false;
  }
}

}  // namespace fawn::actors::memcached
