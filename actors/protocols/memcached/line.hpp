#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "actors/protocols/memcached/context.hpp"

// What the text and the meta commands have in common.
namespace fawn::actors::memcached {

inline constexpr std::string_view unknown_command = "ERROR\r\n";
inline constexpr std::string_view bad_format = "CLIENT_ERROR bad command line format\r\n";
inline constexpr std::string_view too_large = "SERVER_ERROR object too large for cache\r\n";

/// The form of a request that either kind of command made.
enum class Command : std::uint8_t {
  get,
  gets,
  storage,
  arithmetic,
  touch,
  erase,
  meta,
  meta_debug,
};

/// Logs why a command gets `error`, and replies with it unless the client said `noreply`.
void refuse_command(std::string_view error, const Context& context, Pipeline& pipeline,
                    bool quiet = false);

/// Of `set` and the commands like it.
std::optional<Operation::Kind> storage_kind(std::string_view name);

/// Takes the next word off `text`; empty if there is none.
inline std::string_view take_word(std::string_view& text) {
  while (text.starts_with(' ')) {
    text.remove_prefix(1);
  }
  const std::string_view word = text.substr(0, text.find(' '));
  text.remove_prefix(word.size());
  return word;
}

/// A command line at the front of the input, split into words.
class Line {
public:
  /// `text` is the line without its ending, and `bytes` its size with it.
  Line(std::string_view input, std::string_view text, std::size_t bytes);

  std::size_t size() const { return size_; }
  /// Empty past the last word.
  std::string_view operator[](std::size_t index) const {
    return index < size_ ? words_[index] : std::string_view();
  }
  std::string_view back() const { return (*this)[size_ - 1]; }

  Decoded taken() const { return {.consumed = bytes_}; }
  /// Drops the value that follows as well, so that none of it is read as a command.
  Decoded taken_with_value(std::uint64_t value_bytes) const;

  /// The value that follows the line. If there is none, `decoded` asks for more input or closes
  /// the connection, and `error` is the reply, if any.
  struct Value {
    std::optional<std::string_view> bytes;
    std::string_view error;
    Decoded decoded;
  };
  Value value(std::uint64_t value_bytes, Context& context) const;

private:
  std::string_view input_;
  std::size_t bytes_;
  /// More than any command takes. Of a longer line, the last word is kept in the last place.
  std::array<std::string_view, 24> words_;
  std::size_t size_ = 0;
};

/// Appends the error line for an outcome that is an error under any command, and says if it was.
bool append_error(const Outcome& outcome, std::string& output);

}  // namespace fawn::actors::memcached
