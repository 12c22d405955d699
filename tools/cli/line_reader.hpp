#pragma once

#include <memory>

#include "tools/cli/input.hpp"

namespace fawn::tools {

/// Reads text as people save it, in bounded memory, and yields it as lines of UTF-8. Lines end with
/// LF, CRLF or CR. UTF-8, UTF-16 and UTF-32 are told apart by their first bytes.
class LineReader {
public:
  struct Options {
    std::size_t line_bytes_max = 0;
    std::string encoding;  ///< A name that iconv knows, for a file with no byte-order mark.
    std::string advice = "save the file as UTF-8";  ///< For text that cannot be decoded.
  };

  LineReader(Input& input, Options options) : input_(input), options_(std::move(options)) {}

  /// Moves on to the next line. False at the end.
  Result<bool> next();
  /// Makes next() stay on this line once.
  void hold() { held_ = true; }

  /// The views are valid until next().
  std::string_view text() const { return text_; }
  std::string_view ending() const { return ending_; }
  std::uint64_t number() const { return number_; }
  const Input& input() const { return input_; }

  /// An error in a line, which gains the file and the line's number.
  Error error(std::string_view message, std::uint64_t line) const;
  Error error(std::string_view message) const { return error(message, number_); }

private:
  Result<> start();
  Result<> decode_more();

  Input& input_;
  Options options_;
  std::shared_ptr<void> converter_;  ///< Null for UTF-8.
  std::string decoded_;
  std::size_t consumed_ = 0;
  enum class State { unread, reading, ended, broken } state_ = State::unread;
  bool held_ = false;
  std::string_view text_;
  std::string_view ending_;
  std::uint64_t number_ = 0;
};

}  // namespace fawn::tools
