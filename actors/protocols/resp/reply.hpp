#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "actors/protocols/pipeline/codec.hpp"

namespace fawn::actors::resp {

inline constexpr std::string_view ok_reply = "+OK\r\n";
inline constexpr std::string_view syntax_error = "syntax error";
inline constexpr std::string_view not_an_integer = "value is not an integer or out of range";
inline constexpr std::string_view not_a_real = "value is not a valid float";

std::string too_many_keys();
std::string value_too_large(std::size_t value_bytes_max);

/// Appends values in RESP2 or RESP3. Those of an array or a map follow its header.
class Writer {
public:
  Writer(std::string& output, std::uint8_t version) : output_(output), version_(version) {}

  Writer& integer(std::int64_t number) { return header(':', number); }
  Writer& array(std::size_t size) { return header('*', size); }
  Writer& set(std::size_t size) { return header(version_ == 3 ? '~' : '*', size); }
  Writer& map(std::size_t pairs) { return version_ == 3 ? header('%', pairs) : array(2 * pairs); }
  Writer& null() { return version_ == 3 ? line("_", "") : line("$", "-1"); }
  Writer& status(std::string_view text) { return line("+", text); }
  Writer& bulk(std::string_view bytes) { return header('$', bytes.size()).line("", bytes); }
  /// Lines for people to read.
  Writer& text(std::string_view lines) {
    return version_ == 3 ? header('=', lines.size() + 4).line("txt:", lines) : bulk(lines);
  }

private:
  Writer& header(char type, std::int64_t number) {
    output_ += type;
    append_number(output_, number);
    output_ += line_end;
    return *this;
  }

  Writer& line(std::string_view start, std::string_view rest) {
    output_.append(start).append(rest).append(line_end);
    return *this;
  }

  std::string& output_;
  std::uint8_t version_;
};

/// The same in both versions. `code` is the word by which clients tell errors apart.
std::string error_reply(std::string_view cause, std::string_view code = "ERR");
/// For a call that ended as `failed` or `unknown`.
std::string failure_reply(const Outcome& outcome);
/// For a command that the cluster did not carry out, or that is safe to repeat anyway.
std::string failure_reply(const Error& error);

}  // namespace fawn::actors::resp
