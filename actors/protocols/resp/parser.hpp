#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace fawn::actors::resp {

/// The words of one command, of which the first is its name. Valid while its input is.
class Words {
public:
  struct Span {
    std::uint32_t offset = 0;
    std::uint32_t bytes = 0;
  };

  Words(std::string_view text, const std::vector<Span>& spans) : text_(text), spans_(spans) {}

  std::size_t size() const { return spans_.size(); }
  std::string_view operator[](std::size_t index) const {
    return text_.substr(spans_[index].offset, spans_[index].bytes);
  }

private:
  std::string_view text_;
  const std::vector<Span>& spans_;
};

/// Whether `word` is `lower_case`, in any case.
inline bool is(std::string_view word, std::string_view lower_case) {
  if (word.size() != lower_case.size()) {
    return false;
  }
  for (std::size_t i = 0; i < word.size(); ++i) {
    if ((word[i] >= 'A' && word[i] <= 'Z' ? word[i] - 'A' + 'a' : word[i]) != lower_case[i]) {
      return false;
    }
  }
  return true;
}

/// Finds the commands in a connection's input: arrays of bulk strings, and inline lines. It keeps
/// its place in an unfinished one, so that no byte is looked at twice.
class Parser {
public:
  /// What a command may hold beyond one value of the largest size.
  static constexpr std::size_t command_extra_bytes = std::size_t{16} << 20;

  struct Step {
    enum class Kind : std::uint8_t {
      unfinished,  ///< The input must reach `bytes`, and will not have to pass `bytes_max`.
      command,     ///< The first `bytes` are one. It may have no words.
      skip,        ///< Drop `bytes`, which may pass the input's end.
      refusal,     ///< The same, for the start of a command that is past a limit.
      broken       ///< There is no telling where the next command starts.
    };
    Kind kind = Kind::unfinished;
    std::size_t bytes = 0;
    std::size_t bytes_max = 0;
  };

  explicit Parser(std::size_t value_bytes_max) : value_bytes_max_(value_bytes_max) {}

  /// `input` starts at the first byte that was not dropped. A `stranger` has yet to authenticate.
  Step parse(std::string_view input, bool stranger);
  /// After a command: its words. They stay until forget().
  Words words(std::string_view input) const { return {inline_ ? unquoted_ : input, spans_}; }
  void forget();
  /// After a refusal or a break: the error, without its code.
  const std::string& cause() const { return cause_; }

private:
  Step parse_inline(std::string_view input, bool stranger);
  bool split(std::string_view line);
  Step parse_array(std::string_view input, bool stranger);
  Step parse_bulks(std::string_view input, bool stranger);
  Step unfinished(std::size_t bytes) const;
  Step refuse(std::size_t bytes, std::string cause);
  Step broken(std::string_view cause);

  const std::size_t value_bytes_max_;
  std::vector<Words::Span> spans_;
  std::string unquoted_;  ///< The words of an inline command.
  std::string cause_;
  std::size_t offset_ = 0;  ///< How far the command has been read.
  std::int64_t words_left_ = 0;
  bool inline_ = false;
  bool skipping_ = false;  ///< The words that are left belong to a refused command.
};

}  // namespace fawn::actors::resp
